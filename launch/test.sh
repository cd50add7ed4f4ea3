#!/usr/bin/env bash
# Runs the tests, installing what they need. Arguments go to pytest.
set -euo pipefail
source "$(dirname "$0")/environment.sh"
use_environment test
cd "$root"
exec pytest -n 2 --dist worksteal "$@"
