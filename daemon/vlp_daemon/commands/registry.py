"""The list of commands. Each is imported only when wanted, so that `run` starts fast."""

from collections.abc import Callable

import typer


def _add_demo(app: typer.Typer) -> None:
    from vlp_daemon.commands import demo

    app.command()(demo.demo)


def _add_plan(app: typer.Typer) -> None:
    from vlp_daemon.commands import plan

    app.command()(plan.plan)


def _add_init(app: typer.Typer) -> None:
    from vlp_daemon.commands import init

    app.command()(init.init)


def _add_firmware(app: typer.Typer) -> None:
    from vlp_daemon.commands import firmware

    app.command()(firmware.firmware)


def _add_calibrate(app: typer.Typer) -> None:
    from vlp_daemon.commands import calibrate

    app.command()(calibrate.calibrate)


def _add_survey(app: typer.Typer) -> None:
    from vlp_daemon.commands import survey

    app.add_typer(survey.app, name="survey")


def _add_fit(app: typer.Typer) -> None:
    from vlp_daemon.commands import fit

    app.command()(fit.fit)


def _add_relearn(app: typer.Typer) -> None:
    from vlp_daemon.commands import relearn

    app.command()(relearn.relearn)


def _add_run(app: typer.Typer) -> None:
    from vlp_daemon.commands import run

    app.command()(run.run)


def _add_locate(app: typer.Typer) -> None:
    from vlp_daemon.commands import locate

    app.command()(locate.locate)


def _add_evaluate(app: typer.Typer) -> None:
    from vlp_daemon.commands import evaluate

    app.command()(evaluate.evaluate)


def _add_report(app: typer.Typer) -> None:
    from vlp_daemon.commands import report

    app.command()(report.report)


def _add_simulate(app: typer.Typer) -> None:
    from vlp_daemon.commands import simulate

    app.command()(simulate.simulate)


def _add_replay(app: typer.Typer) -> None:
    from vlp_daemon.commands import replay

    app.command()(replay.replay)


def _add_monitor(app: typer.Typer) -> None:
    from vlp_daemon.commands import monitor

    app.command()(monitor.monitor)


def _add_record(app: typer.Typer) -> None:
    from vlp_daemon.commands import record

    app.command()(record.record)


def _add_watch(app: typer.Typer) -> None:
    from vlp_daemon.commands import watch

    app.command()(watch.watch)


def _add_web(app: typer.Typer) -> None:
    from vlp_daemon.commands import web

    app.command()(web.web)


def _add_doctor(app: typer.Typer) -> None:
    from vlp_daemon.commands import doctor

    app.command()(doctor.doctor)


COMMANDS: dict[str, Callable[[typer.Typer], None]] = {
    "demo": _add_demo,
    "plan": _add_plan,
    "init": _add_init,
    "firmware": _add_firmware,
    "calibrate": _add_calibrate,
    "survey": _add_survey,
    "fit": _add_fit,
    "relearn": _add_relearn,
    "run": _add_run,
    "web": _add_web,
    "locate": _add_locate,
    "evaluate": _add_evaluate,
    "report": _add_report,
    "simulate": _add_simulate,
    "replay": _add_replay,
    "monitor": _add_monitor,
    "record": _add_record,
    "watch": _add_watch,
    "doctor": _add_doctor,
}
