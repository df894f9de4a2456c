"""Ranks that stay up between tests, since a launch costs each of them seconds of imports.

Run as a script, this file is one such rank. It waits on a socket, which unlike MPI takes no CPU.
"""

import os
import socket
import sys
import time
import traceback
import warnings
from multiprocessing.connection import Connection, wait


class Ranks:
    """The tests' end of the sockets. A call that fails may leave ranks waiting: stop them then."""

    def __init__(self, listener, count):
        self._links = []
        for _ in range(count):
            link = listener.accept()[0]
            link.setblocking(True)
            self._links.append(Connection(link.detach()))
        self._links.sort(key=Connection.recv)  # each says its rank first

    def call(self, folder, function, arguments, timeout):
        """What a function gives on each rank."""
        for link in self._links:
            link.send((folder, function, arguments))
        results, deadline = {}, time.monotonic() + timeout
        while waiting := [link for link in self._links if link not in results]:
            if not (ready := wait(waiting, deadline - time.monotonic())):
                raise TimeoutError(f"{len(waiting)} rank(s) still ran after {timeout} s")
            failure, results[ready[0]] = ready[0].recv()
            assert not failure, f"rank {self._links.index(ready[0])} failed\n{failure}"
        return [results[link] for link in self._links]

    def close(self):
        """Let the ranks end."""
        for link in self._links:
            link.close()


def serve(address):
    from mpi4py import MPI

    with socket.socket(socket.AF_UNIX) as client:
        client.connect(address)
        link = Connection(client.detach())
    link.send(MPI.COMM_WORLD.rank)
    while True:
        try:
            folder, function, arguments = link.recv()
        except EOFError:
            return
        os.chdir(folder)
        try:
            with warnings.catch_warnings():
                link.send((None, function(*arguments)))
        except BaseException:  # pytest's own failures are no Exception
            link.send((traceback.format_exc(), None))


if __name__ == "__main__":
    serve(sys.argv[1])
