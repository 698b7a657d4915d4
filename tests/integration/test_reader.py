"""The reader gives every committed record from the offset that is asked for, and no other."""

import random
import time
from contextlib import closing

from confluent_kafka import Producer

from shiftlight._kafka.connection import Connection
from shiftlight._kafka.options import KafkaOptions
from shiftlight._kafka.reader import Reader
from shiftlight._kafka.records import Place


def reading(deployment):
    return closing(Reader(Connection(KafkaOptions(deployment.broker.bootstrap)), deployment.group))


def test_nothing_is_skipped_while_records_keep_arriving(deployment):
    """librdkafka repeats a query for a logical offset half a second later, and then jumps to its answer."""
    place, position, values, sent = Place(deployment.create(1).input, 0), 0, [], 0
    with reading(deployment) as reader:
        until = time.monotonic() + 2
        while time.monotonic() < until or position < sent:
            if time.monotonic() < until:
                deployment.send(str(sent))
                deployment.flush()
                sent += 1
            batch = reader.poll({place: position})[place]
            values, position = values + [int(message.value()) for message in batch.messages], batch.end
    assert values == list(range(sent))


def test_pauses_and_rewinds_among_transactions_lose_and_repeat_nothing(deployment):
    places = [Place(deployment.create(2).input, 0), Place(deployment.input, 1)]
    producer = Producer({"bootstrap.servers": deployment.broker.bootstrap, "transactional.id": deployment.group})
    producer.init_transactions(60)
    for turn in range(12):
        producer.begin_transaction()
        for row in range(40):
            producer.produce(deployment.input, f"{turn} {row}", partition=row % 2)
        producer.flush()
        (producer.commit_transaction if turn % 3 else producer.abort_transaction)()
    committed, ends, chance = deployment.read(deployment.input), deployment.ends(deployment.input), random.Random(0)
    positions, taken = dict.fromkeys(places, 0), {place: [] for place in places}
    with reading(deployment) as reader:
        while any(positions[place] < ends[place.partition] for place in places):
            wanted = {place: position for place, position in positions.items() if chance.random() < 0.8}
            for place, batch in reader.poll(wanted).items():
                count = chance.randrange(60)
                taken[place] += [message.value() for message in batch.messages[:count]]
                positions[place] = batch.messages[count].offset() if count < len(batch.messages) else batch.end
    assert taken == {place: [m.value() for m in committed if m.partition() == place.partition] for place in places}
