"""No Ctrl-C is lost."""

import os
import random
import signal
import threading
import time
from contextlib import suppress

import pytest
from toy_models import toy

import epiopt
from epiopt.problem.interrupts import check_interrupt, postponed_interrupt
from epiopt.simulation.simulator import Simulator


def swallowed_press():
    with suppress(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)


def test_a_press_that_a_library_swallows_ends_the_solve_at_once(monkeypatch):
    calls = []
    paths = Simulator._paths
    monkeypatch.setattr(Simulator, "_paths", lambda *both: (paths(*both), calls.append(swallowed_press()))[0])
    with pytest.raises(KeyboardInterrupt):
        epiopt.solve(toy())
    assert len(calls) == 1
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize("call", [epiopt.solve, epiopt.simulate, lambda model: epiopt.check(model, cost=1)])
def test_a_press_that_is_swallowed_while_reading_still_arrives(call):
    def rate(m, t):
        if armed:
            swallowed_press()
        return m.u[t]

    armed = []
    model = toy(rate)
    armed.append(True)
    with pytest.raises(KeyboardInterrupt):
        call(model)
    armed.clear()
    assert epiopt.simulate(model).status == "simulated"


def test_a_second_press_does_not_wait():
    steps = []
    with pytest.raises(KeyboardInterrupt), postponed_interrupt():
        for step in range(3):
            signal.raise_signal(signal.SIGINT)
            steps.append(step)
    assert steps == [0]
    check_interrupt()


def test_a_programs_own_handler_is_left_in_charge():
    presses = []
    signal.signal(signal.SIGINT, lambda *_: presses.append(1))
    try:
        solution = epiopt.solve(toy(), progress=lambda _: signal.raise_signal(signal.SIGINT))
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    assert presses and solution.status == "optimal"


@pytest.mark.slow
def test_real_presses_at_any_moment(capfd):
    """A press is lost if a solve returns after it, without an exception."""
    chance = random.Random(1)
    began = time.perf_counter()
    best = epiopt.solve("bliman").objective
    length = min(time.perf_counter() - began, 0.3)
    for _ in range(150):
        pressed = threading.Event()

        def press(pressed=pressed):
            os.kill(os.getpid(), signal.SIGINT)
            pressed.set()

        timer = threading.Timer(chance.uniform(0, length), press)
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            while not pressed.is_set():
                epiopt.solve("bliman")
            time.sleep(1)  # for a press that is still on its way
        timer.join()
    assert epiopt.solve("bliman").objective == best
    assert capfd.readouterr().out == ""
