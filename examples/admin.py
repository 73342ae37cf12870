#!/usr/bin/env python3
"""Administers a node with Python's standard library alone.

It uses the node at $WAYSTATION_NODE, with $WAYSTATION_TOKEN if that needs one.
"""

import json
import os
import sys
from collections.abc import Iterator
from http.client import HTTPResponse
from typing import Any
from urllib.error import HTTPError, URLError
from urllib.parse import quote, urlencode
from urllib.request import Request, urlopen

TOPIC = "/v1/topics/" + quote("example/python", safe="")


class RefusedError(Exception):
    """The node said no. `code` is stable, and the message is for people."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code


class Node:
    """A node's HTTP API."""

    def __init__(self, url: str, token: str | None) -> None:
        self.url = url.rstrip("/")
        self.headers = {"Authorization": f"Bearer {token}"} if token else {}

    def call(self, method: str, path: str, body: object = None, **query: str) -> Any:
        """Sends JSON, and gives the JSON of the answer."""
        with self._open(method, with_query(path, query), body) as answer:
            return json.load(answer)

    def each(self, path: str) -> Iterator[Any]:
        """Gives the items of a list, fetching a page at a time."""
        page = with_query(path, {"limit": "100"})
        while page:
            with self._open("GET", page) as answer:
                yield from json.load(answer)
                page = answer.headers.get("Link", "").partition(">")[0].removeprefix("<")

    def read(self, topic: str, **query: str) -> Iterator[Any]:
        """Gives envelopes as they come."""
        with self._open("GET", with_query(f"{topic}/samples", query)) as answer:
            for envelope in map(json.loads, answer):
                if error := envelope.get("error"):
                    raise RefusedError(error["code"], error["message"])
                yield envelope

    def _open(self, method: str, target: str, body: object = None) -> HTTPResponse:
        data = None if body is None else json.dumps(body).encode()
        headers = self.headers | {"Content-Type": "application/json"}
        request = Request(self.url + target, data, headers, method=method)
        try:
            answer: HTTPResponse = urlopen(request, timeout=60)
        except HTTPError as refusal:
            if refusal.headers.get_content_type() != "application/json":
                raise
            error = json.load(refusal)["error"]
            raise RefusedError(error["code"], error["message"]) from None
        return answer


def with_query(path: str, query: dict[str, str]) -> str:
    return f"{path}?{urlencode(query)}" if query else path


def report(node: Node) -> None:
    """Prints what the node holds, and whatever needs a look."""
    about = node.call("GET", "/v1/node")
    print(f"node {about['name']}, release {about['version']}")
    for warning in about["warnings"]:
        print(f"  warning: {warning}")
    for peer in node.each("/v1/peers"):
        print(f"  peer {peer['address']}: {peer['state']}, {peer['lag']} samples to come")
    for topic in node.each("/v1/topics"):
        print(f"  topic {topic['name']}: {topic['sample_count']} samples")


def consume(node: Node, subscriber: str) -> None:
    """Prints what the subscriber has not seen, and moves its position on the node."""
    for envelope in node.read(TOPIC, durable=subscriber):
        print(f"  {envelope['kind']}: {envelope.get('data')}")
        node.call("PUT", f"{TOPIC}/subscribers/{subscriber}", {"cursor": envelope["cursor"]})


def tour(node: Node) -> None:
    print("Define a topic that holds two harbours at most, and write to it.")
    limits = {"max_instances": 2, "when_full": "reject"}
    node.call("PUT", TOPIC, {"key": ["harbour"], "qos": {"durability_service": limits}})
    tides = [{"harbour": "Northquay", "tide_m": 2.4}, {"harbour": "Saltmere", "tide_m": 1.9}]
    node.call("POST", f"{TOPIC}/samples", tides)
    consume(node, "billing")

    print("A third harbour is refused, so raise the limit and write it again.")
    third = {"harbour": "Gullhaven", "tide_m": 3.1, "wind_kn": 22}
    try:
        node.call("POST", f"{TOPIC}/samples", third)
    except RefusedError as refusal:
        if refusal.code != "topic_full":
            raise
        print(f"  {refusal.code}: {refusal}")
        node.call("PATCH", TOPIC, {"qos": {"durability_service": {"max_instances": 3}}})
        node.call("POST", f"{TOPIC}/samples", third)

    print("The durable subscriber gets only that one, which brought a new field.")
    consume(node, "billing")
    for change in node.call("GET", f"{TOPIC}/schemas/latest/diff")["changes"]:
        print(f"  {change['change']} {change['path']}")

    report(node)
    print(f"Purged {node.call('DELETE', TOPIC)['purged']} samples.")


def main() -> None:
    url = os.environ.get("WAYSTATION_NODE", "http://127.0.0.1:8470")
    try:
        tour(Node(url, os.environ.get("WAYSTATION_TOKEN")))
    except RefusedError as refusal:
        sys.exit(f"{refusal.code}: {refusal}")
    except URLError as failure:
        sys.exit(f"no node answers at {url} ({failure.reason}); start one with `waystation serve`")


if __name__ == "__main__":
    main()
