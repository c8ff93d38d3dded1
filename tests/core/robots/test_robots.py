"""The robots are MuJoCo's, and play the linear game exactly."""

import copy
import pickle

import gymnasium as gym
import mujoco
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from support import ROOT, close, play

import wdrl_gym as wdrl
from wdrl_agents import (
    LQGAgent,
    OptimalAdversary,
    OptimalAgent,
    check_critic,
    compare,
    evaluate,
    load_agent,
    make_vec_env,
    optimal_values,
    train,
)
from wdrl_gym.envs import AttackEnv, GameEnv

IDS = {"pendulum": "WDRLQ-Pendulum-v0", "two-link-arm": "WDRLQ-TwoLinkArm-v0", "six-joint-arm": "WDRLQ-SixJointArm-v0"}
ARM = "two-link-arm"
SERVO_ARM = """
<mujoco>
  <option integrator="implicitfast" viscosity="0.5"/>
  <default><joint range="-60 60" damping="0.7" armature="0.03" frictionloss="0.2" actuatorfrcrange="-1 1"/></default>
  <worldbody>
    <geom type="plane" size="2 2 0.1"/>
    <body pos="0 0 0.3" euler="10 20 30">
      <joint name="lift" type="slide" axis="0 0.6 0.8" stiffness="3" springref="0.1"/>
      <geom type="box" size="0.1 0.05 0.2"/>
      <body name="link" pos="0.1 0 0" gravcomp="0.4">
        <joint name="turn" axis="0 1 0" pos="0 0 0.05" ref="20"/>
        <joint name="twist" axis="1 0 0"/>
        <geom type="capsule" fromto="0 0 0 0.4 0.1 0" size="0.03"/>
        <body pos="0.4 0 0"/>
      </body>
    </body>
  </worldbody>
  <actuator><position joint="lift" kp="100"/><position joint="turn" kp="50"/></actuator>
  <keyframe><key qpos="0.1 0.9 -0.3" ctrl="0.1 0.9"/></keyframe>
</mujoco>"""
COAXIAL = '<body><joint armature="0"/><joint armature="0"/><geom size="1"/></body></worldbody>'
URDF = """
<robot name="one">
  <link name="base"/>
  <link name="arm">
    <inertial>
      <origin xyz="0.5 0 0"/><mass value="2"/><inertia ixx="0.1" iyy="0.1" izz="0.1" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <collision><geometry><mesh filename="package://one/meshes/arm.stl"/></geometry></collision>
  </link>
  <joint name="hinge" type="revolute">
    <parent link="base"/><child link="arm"/><axis xyz="0 1 0"/><limit lower="-1" upper="1" effort="5" velocity="1"/>
  </joint>
</robot>"""


def written(folder, text, name="arm.xml"):
    (folder / name).write_text(text)
    return folder / name


def assert_mujoco_agrees(env, model, goal):
    """The disturbance is applied as the force that would cause it."""
    n, data, rng = model.nv, mujoco.MjData(model), np.random.default_rng(0)
    agent, seen, inertia = OptimalAgent(env), env.reset(seed=0)[0], np.zeros((model.nv, model.nv))
    for _ in range(25):
        torques = agent.predict(seen)[0] + 0.02 * env.action_space.high * rng.standard_normal(n)
        data.qpos[:], data.qvel[:] = seen[:n] + goal, seen[n : 2 * n]
        seen, _, _, _, info = env.step(torques)
        mujoco.mj_forward(model, data)
        for unit, row in zip(np.eye(n), inertia, strict=True):
            mujoco.mj_mulM(model, data, row, unit)
        data.qfrc_applied[:] = (
            torques + (inertia + model.opt.timestep * np.diag(model.dof_damping)) @ info["disturbance"]
        )
        mujoco.mj_step(model, data)
        np.testing.assert_allclose(seen[:-1], np.append(data.qpos - goal, data.qvel), rtol=0, atol=1e-10)


@pytest.mark.parametrize("name", IDS)
def test_the_states_are_mujocos_and_the_optimum_is_exact(name):
    model = mujoco.MjModel.from_xml_path(str(ROOT / f"wdrl_gym/robots/models/{name}.xml"))
    assert_mujoco_agrees(gym.make(IDS[name]), model, model.key_qpos[0] if model.nkey else 0)
    result, problem = evaluate(OptimalAgent(name), IDS[name], 400), wdrl.load_problem(name)
    optimum, (low, high) = wdrl.solve(problem).cost, result.return_interval
    assert abs(result.mean_return + optimum) < high - low
    assert result.relative_regret < 1e-20
    assert evaluate(LQGAgent(name), name, 100).relative_regret_interval[0] > 0.1


def test_a_real_file_keeps_its_bodies_and_says_what_was_set_aside(tmp_path):
    aside = "actuators, limits on the torques, joint ranges, dry friction, collisions, its integrator, passive forces"
    with pytest.warns(wdrl.WDRLWarning, match=aside):
        env = gym.make("WDRLQ-Robot-v0", model=written(tmp_path, SERVO_ARM), timestep=0.02)
    model = mujoco.MjModel.from_xml_string(SERVO_ARM)
    model.opt.timestep, model.opt.viscosity, model.opt.integrator = 0.02, 0, mujoco.mjtIntegrator.mjINT_EULER
    model.opt.disableflags = mujoco.mjtDisableBit.mjDSBL_CONSTRAINT | mujoco.mjtDisableBit.mjDSBL_ACTUATION
    assert_mujoco_agrees(env, model, model.key_qpos[0])
    assert (env.unwrapped.horizon, env.metadata["render_fps"]) == (150, 50)


@pytest.mark.filterwarnings("ignore:.*Set aside")
def test_a_urdf_needs_no_meshes_and_every_way_of_naming_it_agrees(tmp_path):
    path = written(tmp_path, URDF, "one.urdf")
    env = gym.make("WDRLQ-Robot-v0", model=path, goal=[0.5])
    steady = wdrl.TrainingView(env).scaling.act(np.zeros(1))
    close(steady, [-2 * 9.81 * 0.5 * np.cos(0.5)])
    assert wdrl.load_problem(path, goal=0.5) == wdrl.load_problem(env) != wdrl.load_problem(path)
    assert wdrl.load_problem(make_vec_env("WDRLQ-Robot-Train-v0", 2, model=path, goal=[0.5])._env) == wdrl.load_problem(
        env
    )
    assert gym.make_vec("WDRLQ-Robot-Train-v0", 2, model=path).reset(seed=0)[0].shape == (2, 3)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('name="twist" axis="1 0 0"', 'name="twist" type="ball" range="0 60"', "'twist'.* is a ball joint"),
        ("</worldbody>", '<body><freejoint name="cube"/><geom size="1"/></body></worldbody>', "'cube'.* free joint"),
        ("<actuator>", '<equality><joint joint1="turn" joint2="twist"/></equality><actuator>', "'turn', 'twist'"),
        ("<actuator>", '<equality><weld body1="link"/></equality><actuator>', "ties 'turn', 'twist'"),
        ("</worldbody>", COAXIAL, "without moving"),
        ("</mujoco>", "", "MuJoCo cannot read"),
    ],
)
@pytest.mark.filterwarnings("ignore:Inertia matrix is too close to singular")
def test_what_cannot_be_exact_is_refused_by_name(tmp_path, old, new, words, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = SERVO_ARM.replace(old, new).replace('<key qpos="0.1 0.9 -0.3" ctrl="0.1 0.9"/>', "")
    with pytest.raises(wdrl.InputError, match=words):
        gym.make("WDRLQ-Robot-v0", model=written(tmp_path, text))
    assert [each.name for each in tmp_path.iterdir()] == ["arm.xml"]


def test_what_has_no_meaning_for_a_robot_is_refused(tmp_path):
    p, linear = wdrl.load_problem(ARM), gym.make(IDS[ARM]).unwrapped.problem
    for ask, words in (
        (lambda: gym.make("WDRLQ-Robot-v0"), "give model="),
        (lambda: wdrl.load_problem(ARM, control_max=1), "control_max cannot be changed"),
        (lambda: p.replace(C=1), "C cannot be changed"),
        (lambda: gym.make(IDS[ARM], adversary=wdrl.Randomized(plant=0.1)), "no meaning"),
        (lambda: wdrl.save_problem(p, tmp_path / "p.json"), "no meaning"),
        (lambda: wdrl.export_controller(p, tmp_path / "c.json"), "no meaning"),
        (lambda: wdrl.tune_penalty(p, np.ones((900, 2))), "no meaning"),
        (lambda: evaluate(OptimalAgent(linear), ARM), "make the agent from the environment"),
    ):
        with pytest.raises(wdrl.InputError, match=words):
            ask()


@pytest.mark.parametrize(
    "adversary",
    [
        "worst-case",
        "nominal",
        wdrl.Shifted([1, -1], 2),
        wdrl.Randomized(),
        wdrl.Replay(np.random.default_rng(0).normal(size=(200, 2))),
        wdrl.Sampler(lambda rng, stage: rng.normal(size=2)),
        "best-response",
        "attacker",
    ],
)
def test_the_robot_and_its_linear_game_play_the_same_episodes(adversary):
    linear = gym.make(IDS[ARM]).unwrapped.problem
    adversary = OptimalAdversary(ARM) if adversary == "attacker" else adversary
    robot, plant = (evaluate(LQGAgent(each), each, 3, adversary=adversary) for each in (ARM, linear))
    close([robot.mean_return, robot.mean_cost], [plant.mean_return, plant.mean_cost])


def test_the_two_player_environments_take_torques():
    controller, adversary = LQGAgent(ARM), OptimalAdversary(ARM)
    expected = sum(
        step[1] for step in play(gym.make(IDS[ARM], adversary=adversary), lambda o: controller.predict(o)[0], seed=0)
    )
    close(
        -sum(step[1] for step in play(AttackEnv(controller, ARM), lambda o: adversary.predict(o)[0], seed=0)), expected
    )
    game, players, total = GameEnv(ARM), {"controller": controller, "adversary": adversary}, 0
    game.reset(seed=0)
    for name in game.agent_iter():
        seen, reward, ended, _, _ = game.last()
        total += reward * (name == "controller")
        game.step(None if ended else players[name].predict(seen)[0])
    close(total, expected)
    env = wdrl.TrainingView(ARM).attack(controller).env()
    _, *unmoved = play(env, lambda _: np.zeros(2), seed=0)[5]
    nominal = play(gym.make(IDS[ARM], adversary="nominal"), lambda o: controller.predict(o)[0], seed=0)[5]
    close(unmoved[1]["cost"], nominal[2]["cost"], 1e-5)


@pytest.mark.parametrize("env_id", [IDS[ARM], "WDRLQ-TwoLinkArm-Train-v0"])
@pytest.mark.filterwarnings("ignore:.*Box")
def test_vectors_copies_and_values_agree_with_the_single_environment(env_id):
    env, envs, values = gym.make(env_id).unwrapped, gym.make_vec(env_id, 3), optimal_values(env_id)
    check_env(env, skip_render_check=True)
    seen, batch = env.reset(seed=2)[0], envs.reset(seed=0)[0]
    for _ in range(4):
        env, envs = pickle.loads(pickle.dumps(env)), copy.deepcopy(envs)
        seen, reward, *_ = env.step(values.action(seen) + 0.1)
        batch, rewards, *_ = envs.step(values.action(batch) + 0.1)
        close(np.append(batch[2], rewards[2]), np.append(seen, reward), 1e-6)
    assert evaluate(lambda o: values.action(o[:, :]), env_id, 10).relative_regret < 1e-9
    check = check_critic(OptimalAgent(ARM), env_id, values.action_value, 1, states=20)
    assert check.is_exact
    assert check.rms_error < 1e-4


def test_ending_early_never_pays_and_mujoco_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    env = gym.make(IDS["pendulum"])

    def total(act):
        steps = play(env, act, seed=0)
        return sum(step[1] for step in steps), sum(step[2]["regret"] for step in steps), steps[-1][2]["diverged"]

    sagging, spinning, late, flung = map(
        total,
        (
            lambda o: -14 * o[:1] - 3 * o[1:2],
            lambda o: [30.0],
            lambda o: [30.0] if o[-1] < 0.5 else -14 * o[:1] - 3 * o[1:2],
            lambda o: [1e30],
        ),
    )
    assert [each[2] for each in (sagging, spinning, late, flung)] == [False, True, True, True]
    assert sagging[0] > late[0] > spinning[0] > flung[0]
    close(spinning[1], -spinning[0], 1e-3)
    envs = gym.make_vec(IDS[ARM], 3)
    envs.reset(seed=0, options={"state": [[0, 0, 0, 0], [0, 0, 1e8, 0], [0, 0, 0, 0]]})
    assert envs.step([[0, 0], [0, 0], [1e20, 0]])[4]["diverged"].tolist() == [False, True, True]
    with pytest.raises(wdrl.InputError, match="must be finite"):
        envs.step([[np.nan, 0], [0, 0], [0, 0]])
    assert not list(tmp_path.iterdir())


def test_the_dynamics_learner_resumes_and_its_file_holds_the_robot(tmp_path):
    path, settings = tmp_path / "agent.npz", {"steps": 10_000, "updates": 25, "layers": [16]}

    def interrupt(agent):
        if len(agent.curve) == 12:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train("pendulum", "dynamics", settings=settings, path=path, progress=interrupt)
    resumed, stored = train("pendulum", "dynamics", settings=settings, path=path), load_agent(path)
    assert stored.problem == wdrl.load_problem("pendulum")
    assert stored.curve == resumed.curve == train("pendulum", "dynamics", settings=settings).curve
    scores = compare(stored.problem, {"learnt": stored}, exact=False, episodes=50).agents["learnt"].evaluation
    assert (scores.relative_regret < 0.05, scores.diverged_fraction, scores.worst_case_is_exact) == (True, 0, False)


def test_a_task_from_pixels_is_scored():
    env = gym.make(IDS["pendulum"], render_mode="rgb_array").unwrapped
    env.reset(options={"state": [1.0, 0]})
    try:
        frame = env.render()
    except wdrl.MissingExtraError as error:
        pytest.skip(str(error))

    def angle(pixels):
        rows, columns = np.nonzero((pixels[..., 0] > 150) & (pixels[..., 2] < 50))
        return np.arctan2(columns.mean() - 127.5, 127.5 - rows.mean())

    def from_pixels(frames):
        before, now = map(angle, frames)
        return [-9 * np.sin(now) - 9 * now - 4.5 * (now - before) / 0.05 - 2]

    def wrap(env):
        return gym.wrappers.FrameStackObservation(gym.wrappers.AddRenderObservation(env), 2)

    assert angle(frame) == pytest.approx(1, abs=0.02)
    assert evaluate(from_pixels, wdrl.load_problem("pendulum", horizon=15), 3, wrap=wrap).score > 0.5
