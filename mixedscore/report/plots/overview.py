"""One test as a row of panels."""

from math import isnan

from matplotlib.figure import Figure

from mixedscore.driver.findings import Findings
from mixedscore.report.plots.canvas import PLAIN, fitted, new_figure, say_instead
from mixedscore.report.plots.contributions import draw_contributions
from mixedscore.report.plots.null import draw_null
from mixedscore.report.plots.profile import draw_profile

_PANEL_WIDTH = 4.0
_HEIGHT = 4.3


def draw(findings: Findings, test: str) -> Figure:
    part, setting = findings.tests[test], findings.setting
    if isnan(part.statistic):
        figure = new_figure(1.5 * _PANEL_WIDTH, _HEIGHT / 2)
        say_instead(figure.subplots(), "Nothing to draw", f"Not identifiable: {part.reason}.")
    else:
        panels = [draw_profile, draw_null, draw_contributions]
        if setting.conditional:  # these parts may have no meaning
            present = [part.profile() is not None, True, bool(part.contributions())]
            panels = [panel for panel, shown in zip(panels, present, strict=True) if shown]
        figure = new_figure(max(len(panels), 1.5) * _PANEL_WIDTH, _HEIGHT)
        for axes, panel in zip(
            figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True
        ):
            panel(axes, findings, test)
    lines = [f"{test.capitalize()} test of {setting.formula}"]
    if setting.conditional:
        lines.append(f"against {setting.null_formula}")
    columns = int(10 * figure.get_figwidth())
    figure.suptitle("\n".join(fitted(line, columns) for line in lines), fontsize=11, **PLAIN)
    return figure
