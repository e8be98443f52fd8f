"""Hard problems with exact answers: how often one design solves each, and its region holds."""


def main() -> None:
    from benchmarks.hard.runner import report  # a worker that imports a simulator needs none of it

    report()
