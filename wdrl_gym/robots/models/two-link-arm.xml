<!-- Two links of 0.5 m in a vertical plane, with a load in the hand. -->
<mujoco model="two-link-arm">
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
    <joint axis="0 -1 0" damping="0.05" armature="0.05"/>
    <geom type="capsule" size="0.04" contype="0" conaffinity="0" rgba="0.1 0.4 0.7 1"/>
  </default>
  <worldbody>
    <camera pos="0 -2.8 0" xyaxes="1 0 0 0 0 1"/>
    <geom type="sphere" size="0.07" rgba="0.3 0.3 0.3 1"/>
    <body>
      <joint name="shoulder"/>
      <geom fromto="0 0 0 0.5 0 0" mass="1"/>
      <body pos="0.5 0 0">
        <joint name="elbow"/>
        <geom fromto="0 0 0 0.5 0 0" mass="0.5" rgba="0 0.62 0.45 1"/>
        <geom type="sphere" pos="0.5 0 0" size="0.08" mass="0.5" rgba="0.9 0.55 0 1"/>
      </body>
    </body>
  </worldbody>
  <keyframe>
    <key name="goal" qpos="0.5 1.5"/>
  </keyframe>
</mujoco>
