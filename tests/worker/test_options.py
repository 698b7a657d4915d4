import pytest

from shiftlight._errors import SettingsError
from shiftlight._kafka.connection import Connection
from shiftlight._kafka.embedded import embedded_cluster
from shiftlight._kafka.options import KafkaOptions
from shiftlight._worker.layout import check_names
from shiftlight._worker.options import ServiceOptions


@pytest.mark.parametrize(
    ("kind", "setting", "value"),
    [
        (KafkaOptions, "bootstrap", " "),
        (KafkaOptions, "input_topic", ()),
        (KafkaOptions, "input_topic", ("^telemetry.*",)),
        (KafkaOptions, "output_topic", "telemetry"),
        (ServiceOptions, "group", "two words"),
        (ServiceOptions, "start", "now"),
        (ServiceOptions, "idle_expiry", float("nan")),
    ],
)
def test_a_wrong_setting_is_named(kind, setting, value):
    with pytest.raises(SettingsError, match=setting):
        kind(**{setting: value})


def test_dead_letters_may_not_feed_the_input():
    with embedded_cluster() as address, pytest.raises(SettingsError, match="dead_letter_topic"):
        check_names(Connection(KafkaOptions(address)), ServiceOptions(dead_letter_topic="telemetry"))


def test_properties_stay_out_of_a_repr():
    assert "hunter2" not in repr(KafkaOptions(properties={"sasl.password": "hunter2"}))
