"""Starts vlpd's node. With `map:=` it serves the map too, as Nav2's localization_launch.py does."""

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

# One that is left empty keeps its value from `params_file`, or the node's default.
PARAMETERS = {
    "robot": "The robot's name, as under [mqtt] in vlpd's site file.",
    "host": "The MQTT broker.",
    "port": "The MQTT broker's port.",
    "site_x": "Where the site's origin lies in the map, in metres.",
    "site_y": "Where the site's origin lies in the map, in metres.",
    "site_yaw": "The direction of the site's x axis in the map, in radians.",
}


def generate_launch_description() -> LaunchDescription:
    arguments = [
        *((name, "", text) for name, text in PARAMETERS.items()),
        ("params_file", "", "A YAML file with any of the node's parameters."),
        ("odom_topic", "odom", "The robot's nav_msgs/Odometry."),
        ("map", "", "A map's YAML file, for Nav2's map server."),
    ]
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, default, text in arguments
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=_nodes)])


def _nodes(context: LaunchContext) -> list[Node]:
    def given(name: str) -> str:
        return str(LaunchConfiguration(name).perform(context))

    # As text, or a robot named 007 would become the number 7.
    parameters = [
        {name: ParameterValue(given(name), value_type=str)} for name in PARAMETERS if given(name)
    ]
    vlpd = Node(
        package="vlpd_ros",
        executable="node",
        parameters=[given("params_file"), *parameters] if given("params_file") else parameters,
        remappings=[("odom", given("odom_topic"))],
        output="screen",
    )
    if not given("map"):
        return [vlpd]
    map_server = Node(
        package="nav2_map_server",
        executable="map_server",
        name="map_server",
        parameters=[{"yaml_filename": given("map")}],
    )
    manager = Node(
        package="nav2_lifecycle_manager",
        executable="lifecycle_manager",
        name="lifecycle_manager_localization",
        parameters=[{"autostart": True, "node_names": ["map_server"]}],
    )
    return [vlpd, map_server, manager]
