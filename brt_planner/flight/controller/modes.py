"""The table of the controller's modes and the transitions between them."""

from enum import Enum, auto

from brt_planner.flight.tick import Mode


class Event(Enum):
    """What changes the mode."""

    TAKE_OVER = auto()  #: The vehicle obeys, and its estimate is good.
    RELEASE = auto()  #: Someone else flies it.
    LOSE_STATE = auto()  #: The estimate is stale, or there is a gross fault.
    PLAN = auto()  #: A plan has passed its certificate.
    RETURN = auto()  #: A return has passed its certificate.
    STOP = auto()  #: The policy is given up, for a new stop.
    ARRIVE = auto()  #: The policy has come to its end.


#: The modes in which the controller flies its own stop, or the hover after it.
STOPPED = Mode.BRAKING, Mode.HOVERING

_LEAVING = {Event.RELEASE: Mode.STANDBY, Event.LOSE_STATE: Mode.BLIND}
_STOPPING = {**_LEAVING, Event.STOP: Mode.BRAKING}
_READY = {**_STOPPING, Event.PLAN: Mode.FLYING, Event.RETURN: Mode.RETURNING}

#: For each mode, the events that it accepts and the modes to which they lead.
TRANSITIONS: dict[Mode, dict[Event, Mode]] = {
    Mode.WAITING: {**_LEAVING, Event.TAKE_OVER: Mode.BRAKING},
    Mode.STANDBY: {Event.LOSE_STATE: Mode.BLIND, Event.TAKE_OVER: Mode.BRAKING},
    Mode.BLIND: {Event.RELEASE: Mode.STANDBY, Event.TAKE_OVER: Mode.BRAKING},
    Mode.BRAKING: {**_READY, Event.ARRIVE: Mode.HOVERING},
    Mode.HOVERING: _READY,
    Mode.FLYING: {**_READY, Event.ARRIVE: Mode.HOLDING},
    Mode.RETURNING: {**_STOPPING, Event.ARRIVE: Mode.HOLDING},
    Mode.HOLDING: _READY,
}

#: How the status describes each mode.
WORDS = {
    Mode.WAITING: "waiting for a state estimate",
    Mode.STANDBY: "standing by until the vehicle is handed over",
    Mode.BLIND: "handed back: braking blind, no command/accel",
    Mode.BRAKING: "braking",
    Mode.HOVERING: "hovering",
    Mode.FLYING: "flying the plan",
    Mode.RETURNING: "returning to a site",
    Mode.HOLDING: "holding the goal",
}
