"""The planner's state machine: its phases, every transition between them, and how missions end."""

from enum import Enum, auto


class Phase(Enum):
    """What the planner is doing. The value is its `phase` on `/diagnostics`."""

    IDLE = "idle"  #: Nobody has asked for a flight.
    NEEDS_PLAN = "needs_plan"  #: A query begins once the estimate and the controller are ready.
    PLANNING = "planning"  #: A query is running.
    REFUSED = "refused"  #: The last query found no plan. Another follows after a pause.
    SENT = "sent"  #: A plan is published, and its start time has not passed.
    EN_ROUTE = "en_route"  #: The controller follows a plan to the goal.
    EXPLORING = "exploring"  #: Its plan ends where the known space does. Another is soon due.
    AT_GOAL = "at_goal"  #: The plan is over, and the estimate is at the goal.
    RETURNING = "returning"  #: The controller flies to a site by itself.
    AT_SITE = "at_site"  #: Its return is over.


#: The phases in which a flight is wanted, and has no plan.
SEEKING = {Phase.NEEDS_PLAN, Phase.PLANNING, Phase.REFUSED}
#: The phases in which the planner sends nothing until it is started.
PASSIVE = {Phase.IDLE, Phase.RETURNING, Phase.AT_SITE}


class Event(Enum):
    """What can change the phase."""

    START = auto()
    STOP = auto()  #: Also when someone else takes the vehicle.
    FAILURE = auto()  #: The mission cannot go on without the operator.
    QUERY = auto()
    PLAN = auto()
    REFUSAL = auto()
    OUTDATED = auto()  #: The query or its plan does not fit the time, goal or controller.
    ON_PLAN = auto()
    ON_LEG = auto()  #: The controller follows a plan that ends short of the goal, on purpose.
    OFF_PLAN = auto()  #: The controller flies no plan along the route, or has left its tube.
    ARRIVAL = auto()
    RETURN = auto()
    RETURN_OVER = auto()


#: For each event: the phases in which it counts, and the phase that it leads to.
TRANSITIONS = {
    Event.START: (PASSIVE, Phase.NEEDS_PLAN),
    Event.STOP: (set(Phase), Phase.IDLE),
    Event.FAILURE: (set(Phase), Phase.IDLE),
    Event.QUERY: ({Phase.NEEDS_PLAN, Phase.REFUSED, Phase.EXPLORING}, Phase.PLANNING),
    Event.PLAN: ({Phase.PLANNING}, Phase.SENT),
    Event.REFUSAL: ({Phase.PLANNING}, Phase.REFUSED),
    Event.OUTDATED: ({Phase.PLANNING, Phase.SENT}, Phase.NEEDS_PLAN),
    Event.ON_PLAN: ({Phase.NEEDS_PLAN, Phase.REFUSED, Phase.SENT}, Phase.EN_ROUTE),
    Event.ON_LEG: ({Phase.NEEDS_PLAN, Phase.REFUSED, Phase.SENT}, Phase.EXPLORING),
    Event.OFF_PLAN: ({Phase.EN_ROUTE, Phase.EXPLORING, Phase.AT_GOAL}, Phase.NEEDS_PLAN),
    Event.ARRIVAL: ({Phase.NEEDS_PLAN, Phase.REFUSED, Phase.SENT, Phase.EN_ROUTE}, Phase.AT_GOAL),
    Event.RETURN: (set(Phase), Phase.RETURNING),
    Event.RETURN_OVER: ({Phase.RETURNING}, Phase.AT_SITE),
}


class Outcome(Enum):
    """How the latest mission stands. The value is `outcome` on `/diagnostics`."""

    NONE = "none"
    RUNNING = "running"
    ARRIVED = "arrived"
    STOPPED = "stopped"
    RETURNED = "returned"
    FAILED = "failed"


#: The events that end a mission. Any other change of phase begins one, or belongs to one.
ENDINGS = {
    Event.ARRIVAL: Outcome.ARRIVED,
    Event.STOP: Outcome.STOPPED,
    Event.RETURN_OVER: Outcome.RETURNED,
    Event.FAILURE: Outcome.FAILED,
}


def next_phase(phase: Phase, event: Event) -> Phase:
    """Return the phase after an event: the same one, if the event does not count in it."""
    sources, target = TRANSITIONS[event]
    return target if phase in sources else phase
