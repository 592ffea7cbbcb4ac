#!/bin/sh
# Score the files in FOLDER/inbox in order of name. Further arguments go to "robustdask update".
# A file moves to FOLDER/done only once its alerts are written, so after any failure, run this again.
set -eu
usage="usage: update.sh RUN FOLDER [OPTION]..."
run=${1:?$usage}
folder=${2:?$usage}
shift 2
mkdir -p "$folder/inbox" "$folder/alerts" "$folder/done"
for file in "$folder"/inbox/*; do
    [ -f "$file" ] || continue
    name=$(basename "$file")
    robustdask update "$run" "$file" --strict --events "$folder/alerts/$name.alerts.csv" --overwrite --json "$@"
    mv "$file" "$folder/done/"
done
