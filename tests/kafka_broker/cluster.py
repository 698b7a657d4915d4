"""Several of Kafka's nodes, with replicated topics and a TLS listener."""

import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

from tests.kafka_broker.broker import Broker
from tests.kafka_broker.jars import JarBroker

REPLICATED = """\
default.replication.factor={all}
min.insync.replicas={most}
offsets.topic.replication.factor={all}
offsets.topic.num.partitions=3
transaction.state.log.replication.factor={all}
transaction.state.log.min.isr={most}
transaction.state.log.num.partitions=3
replica.lag.time.max.ms=10000
leader.imbalance.check.interval.seconds=10
"""


class JarCluster(Broker):
    """Use it in a `with` block. `tls_bootstrap` needs `tls_properties`; `bootstrap` is plain."""

    def __init__(self, size=3):
        self.nodes = {number: JarBroker(node=number) for number in range(1, size + 1)}
        super().__init__(",".join(node.bootstrap for node in self.nodes.values()))
        self.tls_bootstrap = ",".join(node.tls_bootstrap for node in self.nodes.values())

    def __enter__(self):
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            key, certificate, both = folder / "key.pem", folder / "certificate.pem", folder / "both.pem"
            command = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=kafka -addext subjectAltName=IP:127.0.0.1"
            subprocess.run([*command.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
            both.write_text(key.read_text() + certificate.read_text())
            self.tls_properties = {"security.protocol": "ssl", "ssl.ca.location": certificate}
            for node in self.nodes.values():
                stack.callback(node.__exit__)
                node.prepare(
                    self.nodes.values(), REPLICATED.format(all=len(self.nodes), most=len(self.nodes) // 2 + 1), both
                )
            for node in self.nodes.values():
                node.launch()
            for node in self.nodes.values():
                node.await_start()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def leader(self, topic, partition):
        return self.nodes[self.admin.list_topics(topic, timeout=60).topics[topic].partitions[partition].leader]

    def in_sync(self):
        """Whether it is safe to kill a node."""
        topics = self.admin.list_topics(timeout=60).topics.values()
        return all(
            len(partition.isrs) == len(self.nodes) for topic in topics for partition in topic.partitions.values()
        )
