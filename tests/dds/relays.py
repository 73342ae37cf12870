"""Real nodes, on the loopback of a test's namespace."""

import json
import os
import subprocess
import time
import urllib.parse
import urllib.request

BINARY = os.environ["BINARY_UNDER_TEST"]
ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith("WAYSTATION_")}
# Only a test that has failed waits this long.
PATIENCE = 60


def until(condition):
    """Gives the first true value of `condition`."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return value


class Relay:
    def __init__(self, directory, *flags):
        directory.mkdir()
        self.directory, self.flags = directory, [str(flag) for flag in flags]
        self.http = self.link = "127.0.0.1:0"
        self.start()

    def start(self):
        serve = [BINARY, "serve", "--http", self.http, "--listen", self.link, *self.flags]
        self.process = subprocess.Popen(serve, cwd=self.directory, env=ENVIRONMENT, stdout=subprocess.PIPE)
        with self.process.stdout as said:
            self.http, self.link = (word.split("=")[1] for word in said.readline().decode().split()[1:3])

    def stop(self):
        self.process.terminate()
        assert self.process.wait(PATIENCE) == 0

    def restart(self, kill=False):
        if kill:
            self.process.kill()
            self.process.wait()
        else:
            self.stop()
        self.start()

    def run(self, *words, given=None):
        environment = {**ENVIRONMENT, "WAYSTATION_NODE": self.http, "XDG_STATE_HOME": str(self.directory)}
        return subprocess.check_output([BINARY, *map(str, words)], input=given, env=environment, text=True)

    def text(self, path):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://{self.http}{path}", timeout=PATIENCE) as answer:
            return answer.read().decode()

    def get(self, path):
        return json.loads(self.text(f"/v1/{path}"))

    def of_topic(self, topic, part):
        return self.text(f"/v1/topics/{urllib.parse.quote(topic, safe='')}/{part}")

    def events(self, topic, query=""):
        if topic not in [known["name"] for known in self.get("topics")]:
            return []
        return [json.loads(line) for line in self.of_topic(topic, f"samples?format=jsonl&{query}").splitlines()]

    def data(self, topic, query=""):
        return [event["data"] for event in self.events(topic, query) if event["kind"] == "sample"]

    def holds(self, topic, count):
        """Waits for this many samples and markers, and gives them."""
        until(lambda: len(self.events(topic)) >= count)
        events = self.events(topic)
        assert len(events) == count
        return events

    def schemas(self, topic):
        return json.loads(self.of_topic(topic, "schemas"))

    def bridged(self, topic):
        """The topic's endpoints and counts, all 0 while the bridge does not know it."""
        rows = [row for row in self.get("dds")["topics"] if row["topic"] == topic]
        return {**rows[0], **rows[0]["samples"]} if rows else dict.fromkeys(COLUMNS, 0)

    def reaches(self, topic, **wanted):
        until(lambda: wanted.items() <= self.bridged(topic).items())

    def warns(self, words):
        return until(lambda: [warning for warning in self.get("node")["warnings"] if words in warning])


COLUMNS = ["writers", "readers", "stored", "replayed", "duplicate", "malformed", "refused", "unfit"]
