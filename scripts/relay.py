"""The least that a Python service can do: pass each message on, unread."""

import zmq


def main() -> None:
    context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
    inlet, outlet = context.socket(zmq.SUB), context.socket(zmq.PUB)
    inlet.subscribe(b"")
    for socket in (inlet, outlet):
        socket.bind("tcp://127.0.0.1:*")
        print(socket.getsockopt_string(zmq.LAST_ENDPOINT), flush=True)
    while True:
        outlet.send_multipart(inlet.recv_multipart())


if __name__ == "__main__":
    main()
