import dataclasses

import numpy as np

from endling.engine.common.estimates import Estimate
from endling.engine.ensemble.summary import Rare, Trace
from endling.engine.theory.answers import Exact


def split(summary, **changes):
    logs = np.linspace(-25, -20, len(summary.grid))[:, None] + [0, -0.1, 0.1]
    times = np.linspace(0, 700, 30)
    rare = Rare(
        replicates=40,
        effective=35,
        log10_p_extinct=Estimate(*logs[-1]),
        log10_rough=-20,
        withheld="",
        log10_risks=logs,
        traces=(Trace(times, np.array([20 - times / 35] * len(summary.outputs))),),
        log10_step_error=None,
        log10_gain=15,
        interval=0.1,
        walkers=3000,
        guide="the distance to the rule",
    )
    rare = dataclasses.replace(rare, **changes)
    risk = rare.log10_p_extinct and Estimate(*10 ** logs[-1])
    return dataclasses.replace(
        summary, rare=rare, counted=0, p_extinct=risk, recent=np.zeros((0, 3))
    )


async def test_few_deaths_bring_an_offer_and_one_key_takes_it(opened):
    async with opened() as user:
        await user.show()
        plain = user.app.client.summary
        assert "S estimates" not in user.screen
        await user.show("finished", summary=dataclasses.replace(plain, extinct=3, survived=1997))
        assert "Only 3 paths died out. S estimates a rare risk." in user.screen
        await user.press("S")
        assert user.session.settings.rare
        await user.show(summary=split(plain))
        await user.answer(exact=Exact(1.1e-20, log10_p_extinct=np.log10(1.1e-20)))
        for text in ("1e-20 (7.94e-21 to 1.26e-20)", "exact 1.1e-20", "paths that died out"):
            assert text in user.screen
        await user.press("2")
        assert "extinct by t (log scale)" in user.screen
        await user.press("7")
        assert "by splitting" in user.screen
        await user.press("pagedown")
        assert "by t = 600" in user.screen and "1e-22" in user.screen
        await user.press("S")
        assert not user.session.settings.rare and user.session.settings.precision is None


async def test_uneven_weights_show_a_rough_figure_and_no_interval(opened):
    async with opened() as user:
        await user.show()
        summary = split(user.app.client.summary, log10_p_extinct=None, withheld="Too few. Wait.")
        await user.press("S")
        await user.show(summary=summary, remarks=("Too few. Wait.",))
        assert "roughly 1e-20, with no interval" in user.screen and "! Too few." in user.screen
