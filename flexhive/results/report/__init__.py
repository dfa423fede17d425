from flexhive.results.result import Result


def write_report(result: Result) -> None:
    pass
