"""From an MJCF or URDF file to a `Robot`: its bodies and joints, with a motor at each joint and nothing else."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from ..arrays import unit_diagonal
from ..errors import InputError
from ..io import read_file
from ..problem import checks
from .dynamics import Robot, mujoco_module

UNUSED = ("constraint", "contact", "sensor", "autoreset", "warmstart", "island")  # of MuJoCo's computations


def compiled_model(path: Path) -> tuple[Any, bool]:
    """The file's model, and whether it lacks meshes. Those that cannot be read are left out, if no mass needs them."""
    mujoco = mujoco_module()
    read_file(path)  # Its errors name the remedy.
    try:
        spec = mujoco.MjSpec.from_file(str(path))
        try:
            return spec.compile(), False
        except ValueError:
            shapes = [geom for geom in spec.geoms if geom.meshname]
            has_own_masses = all(geom.parent.explicitinertial or geom.parent.name == "world" for geom in shapes)
            if not (shapes and has_own_masses) or spec.compiler.inertiafromgeom == int(
                mujoco.mjtInertiaFromGeom.mjINERTIAFROMGEOM_TRUE
            ):
                raise
        for each in (*shapes, *spec.meshes):
            spec.delete(each)
        return spec.compile(), True
    except ValueError as error:
        raise InputError(f"MuJoCo cannot read {path}: {' '.join(str(error).split())} Correct the file.") from None


def read_robot(path: Path, timestep: float, goal: Any) -> tuple[Robot, list[str], list[str]]:
    """The robot, the names of its joints, and what was set aside. The goal is by default the first keyframe."""
    model, lacks_meshes = compiled_model(path)
    names = [model.joint(i).name or f"joint {i + 1}" for i in range(model.njnt)]
    _require_exact(model, names, path)
    if goal is None:
        goal = model.key_qpos[0] if model.nkey else model.qpos0
    robot = Robot(_bodies(model, timestep), tuple(checks.vector("goal", goal, model.nq).tolist()), str(path.resolve()))
    _require_inertia(model, robot.goal, names, path)
    return robot, names, [*_set_aside(model, robot), *["meshes that cannot be read"] * lacks_meshes]


def _require_exact(model: Any, names: list[str], path: Path) -> None:
    mujoco = mujoco_module()
    if not names:
        raise InputError(f"{path} has no joint, so there is nothing to control. Give a model with hinges or slides.")
    kinds = {mujoco.mjtJoint.mjJNT_FREE: "free", mujoco.mjtJoint.mjJNT_BALL: "ball"}
    for i, name in enumerate(names):
        if kind := kinds.get(mujoco.mjtJoint(model.jnt_type[i])):
            raise InputError(
                f"{path}: the joint {name!r}, of the body {model.body(model.jnt_bodyid[i]).name!r}, is a {kind} joint. "
                "The optimum is exact only for hinges and slides. Remove it, or replace it with those."
            )
    for i in np.flatnonzero(model.eq_active0).tolist():
        tied = ", ".join(repr(names[joint]) for joint in _tied_joints(model, i)) or "its joints"
        raise InputError(
            f"{path}: an equality constraint ties {tied}. The optimum is exact only if every joint moves by itself. "
            "Remove the constraint, or use the model without its gripper."
        )


def _require_inertia(model: Any, goal: tuple[float, ...], names: list[str], path: Path) -> None:
    mujoco = mujoco_module()
    data, inertia = mujoco.MjData(model), np.zeros((model.nv, model.nv))
    data.qpos[:] = goal
    for stage in (mujoco.mj_kinematics, mujoco.mj_comPos, mujoco.mj_crb):
        stage(model, data)
    for unit, row in zip(np.eye(model.nv), inertia, strict=True):
        mujoco.mj_mulM(model, data, row, unit)
    sizes, motions = np.linalg.eigh(unit_diagonal(inertia)[0])
    if sizes[0] < 1e-9:
        joints = ", ".join(repr(name) for name, share in zip(names, motions[:, 0], strict=True) if abs(share) > 0.01)
        raise InputError(f"{path}: at the goal, {joints} can turn without moving any mass. Give them an armature.")


def _tied_joints(model: Any, equality: int) -> list[int]:
    mujoco, ends = mujoco_module(), [i for i in (model.eq_obj1id[equality], model.eq_obj2id[equality]) if i >= 0]
    kind = mujoco.mjtEq(model.eq_type[equality])
    if kind == mujoco.mjtEq.mjEQ_JOINT:
        return ends
    if kind == mujoco.mjtEq.mjEQ_TENDON:
        parts = [model.tendon_adr[i] + j for i in ends for j in range(model.tendon_num[i])]
        return [model.wrap_objid[i] for i in parts if model.wrap_type[i] == int(mujoco.mjtWrap.mjWRAP_JOINT)]
    bodies = model.site_bodyid[ends] if model.eq_objtype[equality] == int(mujoco.mjtObj.mjOBJ_SITE) else ends
    return list(np.flatnonzero(np.isin(model.jnt_bodyid, model.body_weldid[bodies])))


def _bodies(model: Any, timestep: float) -> str:
    """MuJoCo's own writer keeps only six digits."""

    def add(parent: Element, tag: str, **values: Any) -> Element:
        texts = {key: " ".join(map(str, np.ravel(value).tolist())) for key, value in values.items()}
        return SubElement(parent, tag, texts)

    root, flags = Element("mujoco"), mujoco_module().mjtDisableBit
    add(root, "compiler", angle="radian")
    add(root, "size", memory=f"{64 + model.nv**2 // 4}K")
    gravity = model.opt.gravity * (not model.opt.disableflags & flags.mjDSBL_GRAVITY)
    option = add(root, "option", timestep=timestep, gravity=gravity, integrator="Euler")
    add(option, "flag", invdiscrete="enable", **dict.fromkeys(UNUSED, "disable"))
    is_passive = not model.jnt_actgravcomp.any()  # Otherwise the compensation of gravity is the actuators' work.
    bodies, motors = [add(root, "worldbody")], add(root, "actuator")
    for b in range(1, model.nbody):
        body = model.body(b)
        bodies.append(
            add(
                bodies[body.parentid[0]],
                "body",
                pos=body.pos,
                quat=body.quat,
                gravcomp=model.body_gravcomp[b] * is_passive,
            )
        )
        if body.mass[0]:
            add(bodies[b], "inertial", pos=body.ipos, quat=body.iquat, mass=body.mass, diaginertia=body.inertia)
    for j in range(model.njnt):
        joint = model.joint(j)
        is_slide = joint.type[0] == mujoco_module().mjtJoint.mjJNT_SLIDE
        placement = {"type": "slide" if is_slide else "hinge", "pos": joint.pos, "axis": joint.axis, "ref": joint.qpos0}
        forces = {key: getattr(joint, key) for key in ("armature", "damping", "stiffness")}
        add(bodies[joint.bodyid[0]], "joint", name=f"q{j}", springref=joint.qpos_spring, **placement, **forces)
        add(motors, "motor", joint=f"q{j}")
    return tostring(root, encoding="unicode")


def _set_aside(model: Any, robot: Robot) -> Iterator[str]:
    mujoco = mujoco_module()
    is_motor = not model.na and not model.actuator_biastype.any() and (model.actuator_gear[:, 0] == 1).all()
    features = {
        "its actuators": not is_motor or model.nu not in (0, model.nv),
        "limits on the torques": model.actuator_ctrllimited.any() or model.jnt_actfrclimited.any(),
        "joint ranges": model.jnt_limited.any() or model.tendon_limited.any(),
        "dry friction": model.dof_frictionloss.any() or model.tendon_frictionloss.any(),
        "collisions": (model.geom_contype | model.geom_conaffinity).any() or model.npair,
        "its integrator": model.opt.integrator != mujoco.mjtIntegrator.mjINT_EULER,
        "passive forces other than the joints' own springs and dampers": _has_other_forces(model, robot.model),
    }
    return (name for name, is_present in features.items() if is_present)


def _has_other_forces(model: Any, kept: Any) -> bool:
    mujoco, forces = mujoco_module(), []
    for each in (model, kept):
        data = mujoco.MjData(each)
        data.qpos[:] = data.qvel[:] = np.linspace(0.3, 0.7, each.nq)
        for stage in (mujoco.mj_kinematics, mujoco.mj_comPos, mujoco.mj_tendon, mujoco.mj_comVel, mujoco.mj_passive):
            stage(each, data)
        forces.append(data.qfrc_passive.copy())
    return not np.allclose(*forces)
