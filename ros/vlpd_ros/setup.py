from setuptools import setup

setup(
    name="vlpd_ros",
    version="0.1.0",
    packages=["vlpd_ros"],
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/vlpd_ros"]),
        ("share/vlpd_ros", ["package.xml"]),
        ("share/vlpd_ros/launch", ["launch/vlpd.launch.py"]),
    ],
    entry_points={"console_scripts": ["node = vlpd_ros.node:main", "align = vlpd_ros.align:main"]},
)
