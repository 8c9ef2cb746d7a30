"""Prints as JSON the rows that DuckDB gets for a query."""

import json
import sys

import duckdb


def main(query: str) -> None:
    print(json.dumps(duckdb.sql(query).fetchall()))


if __name__ == "__main__":
    main(sys.argv[1])
