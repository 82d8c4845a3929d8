"""Controls among dispatchers that were started with different flags."""

from tests.harness import PATIENCE_S, eventually


def change(dispatcher, **fields):
    dispatcher.client.request("POST", "/controls", fields)


def policies(dispatcher):
    state = eventually(lambda: (state := dispatcher.client.state())["role"] == "leader" and state)
    return state["admission"], state["overload"]


def restart(testbed, dispatcher, **flags):
    dispatcher.process.terminate()
    dispatcher.process.wait(PATIENCE_S)
    return testbed.dispatcher(controls=True, **flags)


def test_a_later_flag_wins_over_the_controls_and_an_unchanged_one_does_not(testbed):
    dispatcher = testbed.dispatcher(controls=True)
    for name in ("adaptive", "round-robin"):
        change(dispatcher, admission=name, overload="codel")
        eventually(lambda name=name: policies(dispatcher) == (name, "codel"))
    dispatcher = restart(testbed, dispatcher, admission="adaptive")
    assert policies(dispatcher) == ("adaptive", "codel")
    assert dispatcher.client.request("GET", "/controls")["changed"] == ["overload"]
    # Going back to the first flag is a later change too.
    assert policies(restart(testbed, dispatcher)) == ("aimd", "codel")


def test_the_leader_follows_a_control_posted_to_a_standby_with_other_flags(testbed):
    leader = testbed.dispatcher(admission="pull", overload="queue-limit")
    assert policies(leader) == ("pull", "queue-limit")
    standby = testbed.dispatcher(controls=True)
    for admission, overload in (("adaptive", "codel"), ("aimd", "none")):
        change(standby, admission=admission, overload=overload)
        eventually(lambda wanted=(admission, overload): policies(leader) == wanted)
    change(standby, reset=True)
    eventually(lambda: policies(leader) == ("pull", "queue-limit"))
