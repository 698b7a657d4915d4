import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** What a managed cluster does, for topics with "capped" in their name. One with "barred" is refused outright. */
public class CappedTopics implements CreateTopicPolicy {
    public void validate(RequestMetadata request) {
        Map<String, String> settings = request.configs();
        if (!request.topic().contains("capped")) {
            return;
        }
        if (Long.parseLong(settings.getOrDefault("max.message.bytes", "0")) > 8 << 20) {
            throw new PolicyViolationException("records may have at most 8 MiB");
        }
        if (settings.containsKey("segment.ms") || request.topic().contains("barred")) {
            throw new PolicyViolationException("that is not allowed here");
        }
    }

    public void configure(Map<String, ?> settings) {}

    public void close() {}
}
