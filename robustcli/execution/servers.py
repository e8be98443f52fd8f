"""Dask's scheduler and worker without their web servers.

Those listen even where no dashboard is asked for, and TLS does not guard them.
"""

from distributed import Scheduler, Worker


class _NoWebServer:
    def start_http_server(self, *arguments: object, **options: object) -> None:
        pass


class ClosedScheduler(_NoWebServer, Scheduler):  # type: ignore[misc]
    pass


class ClosedWorker(_NoWebServer, Worker):  # type: ignore[misc]
    pass
