"""Builds dashboards/shiftlight.json: python deploy/grafana/dashboard.py"""

from pathlib import Path

from grafana_foundation_sdk.builders import bargauge, common, dashboard, prometheus, stat, table, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import common as style
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

PATH = Path(__file__).parent / "dashboards" / "shiftlight.json"

SOURCE = style.DataSourceRef(type_val="prometheus", uid="${datasource}")
JOB = '{job="$job"}'
STREAMS = '{job="$job", stream=~"$stream"}'


def query(expr, legend=""):
    return prometheus.Dataquery().datasource(SOURCE).expr(expr).legend_format(legend)


def thresholds(colour, *steps):
    """`colour` up to the first of `steps`, which are pairs of a value and the colour from there on."""
    levels = [model.Threshold(value=value, color=name) for value, name in ((None, colour), *steps)]
    return dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(levels)


def latest():
    return common.ReduceDataOptions().calcs(["lastNotNull"])


def number(title, expr, unit="short", colours=None):
    panel = stat.Panel().title(title).datasource(SOURCE).span(4).height(4).unit(unit).decimals(0)
    panel.reduce_options(latest()).graph_mode(style.BigValueGraphMode.NONE).thresholds(colours or thresholds("text"))
    return panel.with_target(query(expr).ref_id("A").instant())


def graph(title, description, unit, *queries):
    panel = timeseries.Panel().title(title).description(description).datasource(SOURCE).span(8).height(8)
    panel.unit(unit).min(0).fill_opacity(8).show_points(style.VisibilityMode.NEVER)
    panel.legend(common.VizLegendOptions().show_legend(True).placement(style.LegendPlacement.BOTTOM))
    return panel.targets([each.ref_id(name).range() for name, each in zip("ABC", queries, strict=False)])


def streams_in(phase):
    return f'sum(shiftlight_streams{{job="$job", phase="{phase}"}})'


def open_changes():
    labels = ["severity", "stream", "column", "kind", "direction"]
    panel = table.Panel().title("Open changes").datasource(SOURCE).span(24).height(7).no_value("No change is open")
    panel.description("Each with its leading column. Muted changes are left out.")
    columns = {
        "excludeByName": {"Time": True, "Value": True},
        "indexByName": {label: position for position, label in enumerate(labels)},
    }
    panel.with_transformation(model.DataTransformerConfig(id_val="organize", options=columns))
    panel.sort_by([common.TableSortByFieldState().display_name("severity")])  # critical, major, minor
    listed = query(f"max by ({', '.join(labels)}) (shiftlight_change_info{STREAMS})")
    return panel.with_target(listed.ref_id("A").instant().format(PromQueryFormat.TABLE))


def fleet():
    changes = "shiftlight_changes_total" + STREAMS
    # increase() gives fractions, and misses what a series was born with. A counter that was reset counts whole.
    recent = f"({changes} - {changes} offset $__range) >= 0 or {changes}"
    busiest = bargauge.Panel().title("Streams with the most changes").datasource(SOURCE).span(12).height(8)
    busiest.description("In the time range, as counted by the workers that hold them now.")
    busiest.orientation(style.VizOrientation.HORIZONTAL).reduce_options(latest()).min(0).decimals(0)
    busiest.display_name("${__field.labels.stream}").no_value("No changes").thresholds(thresholds("orange"))
    return [
        number("Changing", streams_in("changing"), colours=thresholds("green", (1, "red"))),
        number("Watching", streams_in("watching")),
        number("Warming up", streams_in("warming")),
        number("Rows a second", f"sum(rate(shiftlight_samples_total{JOB}[$__rate_interval]))"),
        number("Lag", f"sum(max by (topic, partition) (shiftlight_consumer_lag{JOB}))"),
        number("Workers ready", f"sum(shiftlight_ready{JOB})", colours=thresholds("red", (1, "green"))),
        open_changes(),
        graph(
            "Streams by phase",
            "A stream is changing from a change until it settles.",
            "short",
            query(f"sum by (phase) (shiftlight_streams{JOB})", "{{phase}}"),
        ).span(12),
        busiest.with_target(query(f"topk(10, sum by (stream) ({recent}) > 0)", "{{stream}}").ref_id("A").instant()),
    ]


def streams():
    line = common.GraphThresholdsStyleConfig().mode(style.GraphThresholdsStyleMode.DASHED)
    score = graph(
        "Score against the threshold",
        "A change is raised at 1. Shows the 20 chosen streams that scored highest in the time range.",
        "short",
        query(
            f"max by (stream) (shiftlight_score{STREAMS}) and on (stream) "
            f"topk(20, max by (stream) (max_over_time(shiftlight_score{STREAMS}[$__range] @ end())))",
            "{{stream}}",
        ),
    )
    age = graph(
        "Age of the latest row",
        "By the rows' own times, for the ten stalest of the chosen streams.",
        "s",
        query(f"topk(10, time() - max by (stream) (shiftlight_last_sample_timestamp_seconds{STREAMS}))", "{{stream}}"),
    )
    score.thresholds(thresholds("transparent", (1, "red"))).thresholds_style(line).axis_soft_max(1.2).fill_opacity(0)
    return [score.span(16).height(10), age.height(10)]


def service():
    def rate(name, by):
        return f"sum by ({by}) (rate(shiftlight_{name}{JOB}[$__rate_interval]))"

    def quantile(share):
        return query(f"histogram_quantile({share / 100}, {rate('batch_seconds_bucket', 'le')})", f"p{share}")

    restore = f"shiftlight_restore_seconds_sum{JOB} / (shiftlight_restore_seconds_count{JOB} > 0)"
    lag = f"max by (topic, partition) (shiftlight_consumer_lag{JOB})"
    return [
        graph("Rows", "Taken by each worker.", "rowsps", query(rate("samples_total", "instance"), "{{instance}}")),
        graph("Lag", "Offsets still to be read.", "short", query(lag, "{{topic}}/{{partition}}")),
        graph("Rejected", "Messages and samples.", "cps", query(rate("rejected_total", "reason"), "{{reason}}")),
        graph("Batch time", "From reading a batch to the end of its work.", "s", quantile(50), quantile(99)),
        graph(
            "Memory",
            "The streams' state, which max_state_bytes limits, and the whole process.",
            "bytes",
            query(f"shiftlight_state_bytes{JOB}", "state {{instance}}"),
            query(f"process_resident_memory_bytes{JOB}", "process {{instance}}"),
        ),
        graph(
            "Restore time", "The mean for a partition since the worker started.", "s", query(restore, "{{instance}}")
        ),
    ]


def variable(name, values):
    chooser = dashboard.QueryVariable(name).label(name.capitalize()).datasource(SOURCE).query(values)
    return chooser.refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED).sort(model.VariableSort.ALPHABETICAL_ASC)


def change_marks():
    marks = dashboard.AnnotationQuery().name("Changes").datasource(SOURCE).enable(True).icon_color("red")
    marks.expr(f"max by (stream) (shiftlight_last_change_timestamp_seconds{STREAMS}) * 1000").step("15s")
    return marks.use_value_for_time(True).title_format("{{stream}} changed").tag_keys("stream")


def build():
    board = dashboard.Dashboard("shiftlight").uid("shiftlight").tags(["shiftlight"]).refresh("10s")
    board.time("now-30m", "now").tooltip(model.DashboardCursorSync.CROSSHAIR).annotation(change_marks())
    board.with_variable(dashboard.DatasourceVariable("datasource").label("Data source").type("prometheus"))
    board.with_variable(variable("job", "label_values(shiftlight_streams, job)"))
    stream = variable("stream", f"label_values(shiftlight_score{JOB}, stream)")
    everything = model.VariableOption(text="All", value="$__all")
    # Before Prometheus 3, a plain .* misses a name with a line break.
    board.with_variable(stream.multi(True).include_all(True).all_value("(?s:.*)").current(everything))
    for title, panels in (("Fleet", fleet()), ("Streams", streams()), ("Service", service())):
        board.with_row(dashboard.Row(title))
        for panel in panels:
            board.with_panel(panel)
    built = board.build()
    built.annotations.list_val[0].placement = None  # the SDK's default hides the switch in a menu
    for position, panel in enumerate(built.panels, start=1):
        panel.id_val = position
    return JSONEncoder(sort_keys=True, indent=2).encode(built) + "\n"


if __name__ == "__main__":
    PATH.write_text(build())
