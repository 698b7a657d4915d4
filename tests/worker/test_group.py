"""Orders of events in the Kafka client that a real broker cannot be made to produce on demand."""

from unittest.mock import Mock

import pytest
from confluent_kafka import TopicPartition

from shiftlight._kafka.group import ConsumerGroup


@pytest.mark.parametrize(("member", "proves"), [("member-1", True), ("", False), (None, False)])
def test_a_worker_expelled_before_it_hears_of_its_assignment_has_no_proof(member, proves):
    consumer = Mock(**{"memberid.return_value": member, "poll.return_value": None})
    group = ConsumerGroup(Mock(**{"consumer.return_value": consumer, "options.properties": {}}), "group", ["input"])
    _, on_assign, *_ = consumer.subscribe.call_args.args
    on_assign(consumer, [TopicPartition("input", 0)])
    assert group.poll() == [(("input", 0), True)]
    assert (group.membership is not None) == proves
