"""Kafka's own jars, fetched by Maven and run under Java."""

import base64
import hashlib
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

from tests.kafka_broker.broker import Broker, NoBrokerError

POM = Path(__file__).with_name("pom.xml")
POLICY = Path(__file__).with_name("CappedTopics.java")
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "shiftlight"
# The broker lives for minutes, so a quick start counts for more than peak speed.
JAVA = ["java", "-Xmx768m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData"]

PROPERTIES = """\
process.roles=broker,controller
node.id={node}
log.dirs={data}
controller.quorum.voters={voters}
listeners=PLAINTEXT://127.0.0.1:{plain},SASL://127.0.0.1:{sasl},CONTROLLER://127.0.0.1:{controller}{tls_listener}
advertised.listeners=PLAINTEXT://127.0.0.1:{plain},SASL://127.0.0.1:{sasl}{tls_listener}
listener.security.protocol.map=CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SASL:SASL_PLAINTEXT,SSL:SSL
controller.listener.names=CONTROLLER
inter.broker.listener.name=PLAINTEXT
sasl.enabled.mechanisms=PLAIN,OAUTHBEARER
listener.name.sasl.oauthbearer.connections.max.reauth.ms=3600000
listener.name.sasl.oauthbearer.sasl.jaas.config=\
org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="broker";
listener.name.sasl.plain.sasl.jaas.config=\
org.apache.kafka.common.security.plain.PlainLoginModule required user_{user}="{password}";
authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer
super.users=User:ANONYMOUS;User:bearer
offsets.topic.replication.factor=1
offsets.topic.num.partitions=1
transaction.state.log.replication.factor=1
transaction.state.log.min.isr=1
transaction.state.log.num.partitions=1
transaction.abort.timed.out.transaction.cleanup.interval.ms=1000
share.coordinator.state.topic.replication.factor=1
share.coordinator.state.topic.min.isr=1
group.initial.rebalance.delay.ms=0
group.min.session.timeout.ms=1000
broker.heartbeat.interval.ms=500
broker.session.timeout.ms=6000
auto.create.topics.enable=false
log.cleaner.backoff.ms=1000
log.cleaner.dedupe.buffer.size=8388608
log.index.size.max.bytes=1048576
log.initial.task.delay.ms=1000
"""


def jars():
    """The folder of Kafka's jars. The first call downloads them."""
    if not shutil.which("java"):
        raise NoBrokerError("`java` (17 or later) is not on the PATH")
    folder = CACHE / f"kafka-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}"
    if folder.is_dir():
        return folder
    if not (maven := shutil.which("mvn")):
        raise NoBrokerError("`mvn` is not on the PATH")
    CACHE.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
        shutil.copy(POM, scratch)
        command = [
            maven,
            "-B",
            "-q",
            "dependency:copy-dependencies",
            "-DincludeScope=runtime",
            "-DoutputDirectory=libs",
        ]
        # Two test processes may fill Maven's repository at once, and the loser's second try finds it whole.
        for _ in range(2):
            if (done := subprocess.run(command, cwd=scratch, capture_output=True, text=True)).returncode == 0:
                break
        else:
            raise NoBrokerError(f"Maven could not fetch Kafka:\n{(done.stdout + done.stderr)[-2000:]}")
        try:
            Path(scratch, "libs").rename(folder)
        except OSError:
            if not folder.is_dir():
                raise
    return folder


def policy():
    """The folder of the compiled topic policy; None where there is no Java compiler."""
    folder = CACHE / f"policy-{hashlib.sha256(POLICY.read_bytes()).hexdigest()[:12]}"
    if not folder.is_dir() and shutil.which("javac"):
        with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
            subprocess.run(["javac", "-proc:none", "-cp", jars() / "*", "-d", f"{scratch}/classes", POLICY], check=True)
            with suppress(OSError):  # another test process was first
                Path(scratch, "classes").rename(folder)
    return folder if folder.is_dir() else None


def free_ports(count):
    sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [held.getsockname()[1] for held in sockets]
    for held in sockets:
        held.close()
    return ports


class JarBroker(Broker):
    """A one-node cluster that the caller may kill and start again. Use it in a `with` block.

    `sasl_bootstrap` takes the PLAIN login of `user`, who has no rights until given ACLs. It also takes an unsigned
    JWT by OAUTHBEARER, and the subject `bearer` has every right.
    """

    user = "tester"
    password = "correct-horse-battery"

    def __init__(self, port=None, node=1):
        plain, sasl, controller, tls = free_ports(4)
        self._ports = {"plain": port or plain, "sasl": sasl, "controller": controller}
        super().__init__(f"127.0.0.1:{port or plain}")
        self.sasl_bootstrap, self.tls_bootstrap = f"127.0.0.1:{sasl}", f"127.0.0.1:{tls}"
        self._node, self._voter = node, f"{node}@127.0.0.1:{controller}"
        classes = [jars() / "*", policy()]
        self.has_policy = classes[1] is not None
        self._java = [*JAVA, "-cp", os.pathsep.join(map(str, filter(None, classes)))]
        self._process = None

    def __enter__(self):
        try:
            self.prepare([self])
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.kill()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _claim_port(self):
        """Otherwise another broker on that port would answer for this one."""
        try:
            socket.create_server(("127.0.0.1", self._ports["plain"])).close()
        except OSError as error:
            raise NoBrokerError(f"{self.bootstrap} is in use") from error

    def prepare(self, nodes, more="", keystore=None):
        """Format its storage as one of `nodes`. `more` overrides properties, and a PEM `keystore` turns TLS on."""
        self._folder = Path(tempfile.mkdtemp(prefix="shiftlight-kafka-"))
        self._claim_port()
        config, voters = self._folder / "server.properties", ",".join(node._voter for node in nodes)
        facts = {"data": (self._folder / "data").as_posix(), "node": self._node, "voters": voters}
        facts |= {"user": self.user, "password": self.password, "tls_listener": ""}
        if keystore:
            facts["tls_listener"] = f",SSL://{self.tls_bootstrap}"
            more += f"ssl.keystore.type=PEM\nssl.keystore.location={keystore.as_posix()}\n"
        if self.has_policy:
            more += f"create.topic.policy.class.name={POLICY.stem}\n"
        config.write_text(PROPERTIES.format(**facts, **self._ports) + more)
        cluster = base64.urlsafe_b64encode(hashlib.sha256(voters.encode()).digest()[:16]).decode().rstrip("=")
        command = [*self._java, "kafka.tools.StorageTool", "format", f"--cluster-id={cluster}", f"--config={config}"]
        if (done := subprocess.run(command, capture_output=True, text=True)).returncode:
            raise NoBrokerError(f"Kafka could not format its storage:\n{(done.stdout + done.stderr)[-2000:]}")

    def start(self):
        self.launch()
        self.await_start()

    def launch(self):
        with (self._folder / "broker.log").open("ab") as output:
            command = [*self._java, "kafka.Kafka", str(self._folder / "server.properties")]
            self._process = subprocess.Popen(command, stdout=output, stderr=output)

    def await_start(self):
        deadline, log = time.monotonic() + 180, self._folder / "broker.log"
        while not self.takes_transactions(5):
            if self._process.poll() is not None or time.monotonic() > deadline:
                raise NoBrokerError(f"Kafka did not start:\n{log.read_text(errors='replace')[-3000:]}")

    @contextmanager
    def frozen(self):
        """It keeps its connections open and answers nothing."""
        self._process.send_signal(signal.SIGSTOP)
        os.waitpid(self._process.pid, os.WUNTRACED)  # on a busy machine, its threads go on answering for a while
        try:
            yield
        finally:
            self._process.send_signal(signal.SIGCONT)

    def kill(self):
        if self._process:
            self._process.kill()
            self._process.wait()
