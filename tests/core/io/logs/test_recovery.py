import numpy as np
import pytest
from support import close

import wdrl_gym as wdrl


def test_disturbances_are_recovered_from_states_and_inputs(tmp_path):
    p, rng = wdrl.load_problem("quadruple-tank"), np.random.default_rng(0)
    u, w, x = rng.standard_normal((30, 2)), rng.standard_normal((30, 2)), [np.ones(4)]
    for t in range(29):
        x.append(p.A @ x[-1] + p.B @ u[t] + p.Xi @ w[t])
    recovered = wdrl.recover_samples(p.A, p.B, p.Xi, x, u)
    close(recovered.values, w[:29])
    assert recovered.unexplained < 1e-12
    with pytest.warns(wdrl.WDRLWarning, match="unexplained"):
        assert wdrl.recover_samples(p.A, p.B, p.Xi, x + rng.standard_normal((30, 4)), u).unexplained > 0.5
    with pytest.raises(wdrl.InputError, match="rank 1"):
        wdrl.recover_samples(p.A, p.B, np.ones((4, 2)), x, u)

    log = np.hstack([x, u])
    log[10, 0] = np.nan
    np.savetxt(tmp_path / "log.csv", log, delimiter=",", header="a,b,c,d,p,q")
    source = {"file": tmp_path / "log.csv", "states": "a,b,c,d", "controls": "p,q", "drop_missing": True}
    close(wdrl.load_problem(p, samples=source).samples, np.delete(w[:29], [9, 10], axis=0))
