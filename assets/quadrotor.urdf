<?xml version="1.0"?>
<!-- A Crazyflie-sized quadrotor: x forward, z up, red rotors in front. Each airframe scales it and sets its own mass. -->
<robot name="quadrotor">
  <material name="board"><color rgba="0.13 0.15 0.18 1"/></material>
  <material name="metal"><color rgba="0.75 0.77 0.80 1"/></material>
  <material name="front"><color rgba="0.90 0.25 0.20 1"/></material>
  <material name="rear"><color rgba="0.35 0.40 0.48 1"/></material>
  <link name="body">
    <inertial>
      <mass value="0.0347"/>
      <inertia ixx="16.6e-6" iyy="16.6e-6" izz="29.3e-6" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <collision><geometry><cylinder radius="0.07" length="0.03"/></geometry></collision>
    <visual>
      <origin xyz="0 0 0" rpy="0 0 0"/>
      <geometry><box size="0.030 0.030 0.004"/></geometry>
      <material name="board"/>
    </visual>
    <visual>
      <origin xyz="0 0 0.006" rpy="0 0 0"/>
      <geometry><box size="0.028 0.018 0.008"/></geometry>
      <material name="metal"/>
    </visual>
    <visual>
      <origin xyz="0 0 0" rpy="0 0 0.7854"/>
      <geometry><box size="0.092 0.006 0.003"/></geometry>
      <material name="board"/>
    </visual>
    <visual>
      <origin xyz="0 0 0" rpy="0 0 -0.7854"/>
      <geometry><box size="0.092 0.006 0.003"/></geometry>
      <material name="board"/>
    </visual>
    <visual>
      <origin xyz="0.0325 0.0325 -0.001" rpy="0 0 0"/>
      <geometry><cylinder radius="0.0035" length="0.028"/></geometry>
      <material name="metal"/>
    </visual>
    <visual>
      <origin xyz="0.0325 0.0325 0.014" rpy="0 0 0"/>
      <geometry><cylinder radius="0.0235" length="0.001"/></geometry>
      <material name="front"/>
    </visual>
    <visual>
      <origin xyz="-0.0325 0.0325 -0.001" rpy="0 0 0"/>
      <geometry><cylinder radius="0.0035" length="0.028"/></geometry>
      <material name="metal"/>
    </visual>
    <visual>
      <origin xyz="-0.0325 0.0325 0.014" rpy="0 0 0"/>
      <geometry><cylinder radius="0.0235" length="0.001"/></geometry>
      <material name="rear"/>
    </visual>
    <visual>
      <origin xyz="-0.0325 -0.0325 -0.001" rpy="0 0 0"/>
      <geometry><cylinder radius="0.0035" length="0.028"/></geometry>
      <material name="metal"/>
    </visual>
    <visual>
      <origin xyz="-0.0325 -0.0325 0.014" rpy="0 0 0"/>
      <geometry><cylinder radius="0.0235" length="0.001"/></geometry>
      <material name="rear"/>
    </visual>
    <visual>
      <origin xyz="0.0325 -0.0325 -0.001" rpy="0 0 0"/>
      <geometry><cylinder radius="0.0035" length="0.028"/></geometry>
      <material name="metal"/>
    </visual>
    <visual>
      <origin xyz="0.0325 -0.0325 0.014" rpy="0 0 0"/>
      <geometry><cylinder radius="0.0235" length="0.001"/></geometry>
      <material name="front"/>
    </visual>
  </link>
</robot>
