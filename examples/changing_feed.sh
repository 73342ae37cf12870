#!/usr/bin/env bash
# Ingests a feed whose structure changes. It needs a node: `waystation serve`, or the one in $WAYSTATION_NODE.
set -euo pipefail
cd "$(dirname "$0")"
topic=example/harbours

say() { printf '\n# %s\n' "$*"; }

say "Monday's file makes the topic. Its schema is inferred, and berth 007 stays text."
waystation pub $topic monday.csv --key harbour
waystation schema export $topic

say "Tuesday's file has one more column. Nothing is restarted."
waystation pub $topic tuesday.csv
waystation schema diff $topic

say "Each sample comes back as it was written."
waystation sub $topic --once --instance Northquay

say "Or all of them in the newest shape, for a spreadsheet."
waystation sub $topic --once --as-schema latest --format csv

say "From now on, readers of the old shape must be able to read the new. So text in tide_m is refused."
waystation topic set $topic --compatibility forward >/dev/null
if echo '{"harbour":"Saltmere","hour":18,"tide_m":"high","berth":"012"}' | waystation pub $topic; then
    echo "the node took a change that breaks the rule" >&2
    exit 1
fi

say "The latest value of each harbour."
waystation sub $topic --once --latest --format table
