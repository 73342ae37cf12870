"""Real nodes on loopback, for the tests to point a browser at."""

import json
import os
import subprocess
import urllib.parse
import urllib.request

BINARY = os.environ["CONSOLE_BINARY"]
ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith("WAYSTATION_")}
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def quoted(name):
    return urllib.parse.quote(name, safe="")


class Node:
    def __init__(self, directory, name, *flags, guarded=False):
        directory.mkdir()
        self.directory, self.flags, self.token = directory, ["--name", name, *flags], None
        self.http = self.link = "127.0.0.1:0"
        if guarded:
            self.token = self.new_token("root", "--admin", "*")
            self.flags += ["--tokens", "tokens.json"]
        self.start()

    def start(self):
        """Starts it, or starts it again on the same ports."""
        line = [BINARY, "serve", "--log", "error", "--http", self.http, "--listen", self.link, *self.flags]
        self.process = subprocess.Popen(line, cwd=self.directory, env=ENVIRONMENT, stdout=subprocess.PIPE, text=True)
        ready = dict(word.split("=") for word in self.process.stdout.readline().split()[1:])
        self.http, self.link = ready["http"], ready["link"]
        self.url = f"http://{self.http}/"

    def stop(self):
        self.process.kill()
        self.process.wait()
        self.process.stdout.close()

    def command(self, *words):
        return subprocess.check_output([BINARY, *words], cwd=self.directory, env=ENVIRONMENT, text=True).strip()

    def new_token(self, name, *grants):
        return self.command("token", "new", name, "--tokens", "tokens.json", *grants)

    def call(self, method, path, body=None, **query):
        """Gives the answer's text. A body that is not text is sent as JSON."""
        text = body if body is None or isinstance(body, str) else json.dumps(body)
        request = urllib.request.Request(
            f"{self.url}v1/{path}?{urllib.parse.urlencode(query)}",
            text and text.encode(),
            {"Authorization": f"Bearer {self.token}"} if self.token else {},
            method=method,
        )
        with DIRECT.open(request, timeout=30) as answer:
            return answer.read().decode()

    def get(self, path):
        return json.loads(self.call("GET", path))

    def write(self, topic, records, **options):
        self.call("POST", f"topics/{quoted(topic)}/samples", records, **options)

    def limit(self, topic, **service):
        self.call("PATCH", f"topics/{quoted(topic)}", {"qos": {"durability_service": service}})

    def topic(self, name):
        return self.get(f"topics/{quoted(name)}")

    def dial(self, other, **options):
        self.call("POST", "peers", {"address": other.link, **options})

    def page_of(self, topic, tab="history", **query):
        return f"{self.url}#/topics/{quoted(topic)}/{tab}?{urllib.parse.urlencode(query)}".rstrip("?")
