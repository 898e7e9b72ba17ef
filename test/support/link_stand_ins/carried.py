"""Message types with no type support, carried over real DDS inside a standard message.

No wheel has `mavros_msgs` or `px4_msgs`. Their stand-ins have the fields that the links use.
"""

import copy
import pickle
from array import array

from rclpy.node import Node
from std_msgs.msg import UInt8MultiArray

_create_publisher, _create_subscription = Node.create_publisher, Node.create_subscription


class Carried:
    """A message whose fields are its class's lower-case attributes. Their types are checked."""

    def __init__(self, **values):
        for name, default in vars(type(self)).items():
            if name.islower() and not name.startswith("_"):
                value = values.pop(name, copy.deepcopy(default))
                assert isinstance(value, type(default)), f"{name} is {value!r}"
                setattr(self, name, value)
        assert not values, f"there are no fields {list(values)}"


def create_publisher(node, kind, topic, *args, **kwargs):
    if not issubclass(kind, Carried):
        return _create_publisher(node, kind, topic, *args, **kwargs)
    publisher = _create_publisher(node, UInt8MultiArray, topic, *args, **kwargs)
    publish = publisher.publish
    publisher.publish = lambda m: publish(UInt8MultiArray(data=array("B", pickle.dumps(m))))
    return publisher


def create_subscription(node, kind, topic, callback, *args, **kwargs):
    if not issubclass(kind, Carried):
        return _create_subscription(node, kind, topic, callback, *args, **kwargs)

    def unpack(carrier):
        message = pickle.loads(carrier.data)
        assert isinstance(message, kind)
        callback(message)

    return _create_subscription(node, UInt8MultiArray, topic, unpack, *args, **kwargs)


Node.create_publisher, Node.create_subscription = create_publisher, create_subscription
