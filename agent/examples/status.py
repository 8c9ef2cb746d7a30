"""Prints a tidelab agent's status as JSON, through a client generated from proto/.

pip install grpcio grpcio-tools
python -m grpc_tools.protoc -I proto/proto --python_out=. --grpc_python_out=. proto/proto/*.proto
TIDELAB_CODE=... PYTHONPATH=. python agent/examples/status.py HOST:PORT certificate.pem

certificate.pem is in the agent's state folder, and `tidelab-agent code` prints the code.
"""

import os
import sys
from pathlib import Path

import agent_pb2
import agent_pb2_grpc
import grpc
from google.protobuf.json_format import MessageToJson


def status(address: str, certificate: bytes, code: str | None) -> agent_pb2.AgentStatus:
    """Trusts that one certificate, whatever name the agent is reached by."""
    credentials = grpc.ssl_channel_credentials(root_certificates=certificate)
    options = [("grpc.ssl_target_name_override", "tidelab-agent"), ("grpc.enable_http_proxy", 0)]
    metadata = (("authorization", f"Bearer {code}"),) if code else ()
    with grpc.secure_channel(address, credentials, options) as channel:
        agent = agent_pb2_grpc.AgentStub(channel)
        answer: agent_pb2.AgentStatus = agent.Status(
            agent_pb2.StatusRequest(), metadata=metadata, timeout=10
        )
        return answer


def main() -> None:
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    try:
        print(
            MessageToJson(
                status(sys.argv[1], Path(sys.argv[2]).read_bytes(), os.environ.get("TIDELAB_CODE"))
            )
        )
    except grpc.RpcError as error:
        sys.exit(f"{sys.argv[1]}: {error.code().name}: {error.details()}")


if __name__ == "__main__":
    main()
