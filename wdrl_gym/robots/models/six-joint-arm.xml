<!-- The link offsets, masses and inertias are those of a Universal Robots UR5e, as MuJoCo Menagerie gives them. -->
<mujoco model="six-joint-arm">
  <compiler angle="radian"/>
  <option timestep="0.05"/>
  <visual>
    <headlight ambient="0.45 0.45 0.45" diffuse="0.6 0.6 0.6"/>
    <quality offsamples="0" numslices="16" numstacks="8" numquads="1"/>
  </visual>
  <asset>
    <texture type="skybox" builtin="flat" rgb1="1 1 1" rgb2="1 1 1" width="8" height="48"/>
  </asset>
  <default>
    <joint armature="0.1"/>
    <geom type="capsule" size="0.04" contype="0" conaffinity="0" rgba="0.1 0.4 0.7 1"/>
  </default>
  <worldbody>
    <camera pos="1.95 0.97 1.13" xyaxes="-0.45 0.9 0 -0.3 -0.15 0.94"/>
    <geom type="cylinder" size="0.12 0.02" rgba="0.3 0.3 0.3 1"/>
    <body pos="0 0 0.163" quat="1 0 0 0">
      <joint name="base" axis="0 0 1"/>
      <inertial mass="3.7" pos="0 0 0" diaginertia="0.0102675 0.0102675 0.00666"/>
      <geom fromto="0 0 -0.1 0 0 0.02" size="0.062"/>
      <geom fromto="0 0 0 0 0.138 0" size="0.058"/>
      <body pos="0 0.138 0" quat="1 0 1 0">
        <joint name="shoulder" axis="0 1 0"/>
        <inertial mass="8.393" pos="0 0 0.2125" diaginertia="0.133886 0.133886 0.0151074"/>
        <geom fromto="0 0 0 0 0 0.425" size="0.052" rgba="0.62 0.66 0.7 1"/>
        <geom fromto="0 0 0.425 0 -0.131 0.425" size="0.052" rgba="0.62 0.66 0.7 1"/>
        <body pos="0 -0.131 0.425" quat="1 0 0 0">
          <joint name="elbow" axis="0 1 0"/>
          <inertial mass="2.275" pos="0 0 0.196" diaginertia="0.0311796 0.0311796 0.004095"/>
          <geom fromto="0 0 0 0 0 0.392" size="0.04"/>
          <body pos="0 0 0.392" quat="1 0 1 0">
            <joint name="wrist 1" axis="0 1 0"/>
            <inertial mass="1.219" pos="0 0.127 0" diaginertia="0.0025599 0.0025599 0.0021942"/>
            <geom fromto="0 0 0 0 0.127 0" size="0.043" rgba="0.62 0.66 0.7 1"/>
            <body pos="0 0.127 0" quat="1 0 0 0">
              <joint name="wrist 2" axis="0 0 1"/>
              <inertial mass="1.219" pos="0 0 0.1" diaginertia="0.0025599 0.0025599 0.0021942"/>
              <geom fromto="0 0 0 0 0 0.1" size="0.039"/>
              <body pos="0 0 0.1" quat="1 0 0 0">
                <joint name="wrist 3" axis="0 1 0"/>
                <inertial mass="0.1889" pos="0 0.0771683 0" diaginertia="9.90863e-05 0.000132134 9.90863e-05"/>
                <geom fromto="0 0 0 0 0.09 0" size="0.036" rgba="0.62 0.66 0.7 1"/>
                <geom type="box" pos="0 0.135 0" size="0.06 0.012 0.02" rgba="0.9 0.55 0 1"/>
              </body>
            </body>
          </body>
        </body>
      </body>
    </body>
  </worldbody>
  <keyframe>
    <key name="goal" qpos="-1.5708 -1.5708 1.5708 -1.5708 -1.5708 0"/>
  </keyframe>
</mujoco>
