#!/usr/bin/env bash
# Administers a node with curl alone: the one at $WAYSTATION_NODE, with $WAYSTATION_TOKEN if it needs one.
set -euo pipefail
cd "$(dirname "$0")"
node=${WAYSTATION_NODE:-http://127.0.0.1:8470}
# A name in a path is percent-encoded. This is example/curl.
topic=/v1/topics/example%2Fcurl

say() { printf '\n\n# %s\n' "$*"; }

# api METHOD PATH [CURL_OPTION...]. The token comes through a pipe, since other users can see arguments.
api() {
    curl --silent --show-error --fail-with-body --globoff --request "$1" "$node$2" "${@:3}" \
        --header @<(echo "${WAYSTATION_TOKEN:+Authorization: Bearer $WAYSTATION_TOKEN}")
}

say "Is it ready, and are its peers in step?"
api GET /readyz
echo
api GET /v1/peers

say "Define a topic."
api PUT $topic --json '{"key": ["harbour"], "qos": {"lifespan": "30d"}}'

say "Publish a file twice under one key. The second answer says that it was a repeat."
key=monday-$(date +%s)-$$
for _ in 1 2; do
    api POST $topic/samples --data-binary @monday.csv --header "Idempotency-Key: $key"
    echo
done

say "Read with a filter."
api GET $topic/samples --get --data-urlencode 'where=tide_m > 1'

say "Ask what keeping one sample a harbour would delete, and then do it."
tighter='{"qos": {"durability_service": {"history_kind": "keep_last", "history_depth": 1}}}'
api PATCH "$topic?dry_run=true" --json "$tighter"
api PATCH $topic --json "$tighter" --output /dev/null

say "Dispose of a harbour, and list the instances."
api DELETE $topic/instances --get --data-urlencode 'instance=["Saltmere"]'
echo
api GET $topic/instances

say "Purge the topic from this node, and see that in the metrics."
api DELETE $topic
echo
api GET /metrics | grep '^waystation_samples_'
