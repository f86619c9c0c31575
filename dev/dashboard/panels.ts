import * as bargauge from "@grafana/grafana-foundation-sdk/bargauge";
import * as common from "@grafana/grafana-foundation-sdk/common";
import * as dashboard from "@grafana/grafana-foundation-sdk/dashboard";
import * as prometheus from "@grafana/grafana-foundation-sdk/prometheus";
import * as stat from "@grafana/grafana-foundation-sdk/stat";
import * as table from "@grafana/grafana-foundation-sdk/table";
import * as timeseries from "@grafana/grafana-foundation-sdk/timeseries";

type Builder = stat.PanelBuilder | table.PanelBuilder | timeseries.PanelBuilder | bargauge.PanelBuilder;

/** The heading of a column, and its Grafana field options by id. */
export type Column = readonly [heading: string, options?: Record<string, unknown>];

export const datasource = { type: "prometheus", uid: `\${datasource}` };

const query = (expr: string, at = 0) => new prometheus.DataqueryBuilder().refId("ABCDEF".charAt(at)).expr(expr);

function described<Panel extends Builder>(panel: Panel, title: string, description: string): Panel {
  panel.title(title).description(description).datasource(datasource).span(8).height(8);
  return panel;
}

function thresholds(base: string, from: Record<string, number> = {}) {
  const steps = [{ color: base, value: null }, ...Object.entries(from).map(([color, value]) => ({ color, value }))];
  return new dashboard.ThresholdsConfigBuilder().mode(dashboard.ThresholdsMode.Absolute).steps(steps);
}

/** Shows these values of a field as other text, or in a colour. */
export function mapped(options: Record<string, dashboard.ValueMappingResult>): dashboard.ValueMapping[] {
  return [{ type: dashboard.MappingType.ValueToText, options }];
}

export function count(title: string, description: string, expr: string, ofSome: string, ofNone = "green") {
  return described(new stat.PanelBuilder(), title, description)
    .span(4)
    .height(3)
    .withTarget(query(expr).instant())
    .decimals(0)
    .graphMode(common.BigValueGraphMode.None)
    .reduceOptions(new common.ReduceDataOptionsBuilder().calcs(["lastNotNull"]))
    .thresholds(thresholds(ofNone, { [ofSome]: 1 }));
}

export function lines(title: string, description: string, expr: string, legend: string) {
  return described(new timeseries.PanelBuilder(), title, description)
    .withTarget(query(expr).legendFormat(legend).range())
    .legend(new common.VizLegendOptionsBuilder().showLegend(true))
    .min(0);
}

/** For durations, which have a value only where something ended. */
export function points(...given: Parameters<typeof lines>) {
  return lines(...given)
    .interval("2m")
    .maxDataPoints(60)
    .unit("s")
    .showPoints(common.VisibilityMode.Always)
    .spanNulls(true);
}

/** How much a counter grew in each interval, stacked by one label. */
export function bars(title: string, description: string, counter: string, label: string, colors = {}) {
  const panel = lines(title, description, `sum by (${label}) (increase(${counter}[$__interval]))`, `{{${label}}}`)
    .interval("2m")
    .maxDataPoints(60)
    .decimals(0)
    .drawStyle(common.GraphDrawStyle.Bars)
    .fillOpacity(80)
    .stacking(new common.StackingConfigBuilder().mode(common.StackingMode.Normal));
  for (const [name, fixedColor] of Object.entries(colors)) {
    panel.overrideByName(name, [{ id: "color", value: { mode: "fixed", fixedColor } }]);
  }
  return panel;
}

export function shares(title: string, description: string, expr: string, legend: string) {
  return described(new bargauge.PanelBuilder(), title, description)
    .withTarget(query(expr).legendFormat(legend).instant())
    .reduceOptions(new common.ReduceDataOptionsBuilder().calcs(["last"]))
    .unit("percentunit")
    .min(0)
    .max(1)
    .thresholds(thresholds("red", { orange: 0.8, green: 0.95 }))
    .orientation(common.VizOrientation.Horizontal)
    .displayMode(common.BarGaugeDisplayMode.Basic);
}

/**
 * Joins the queries' results on the labels that they share, and shows the fields that `columns` names, in that order.
 * Grafana calls a query's value `Value`, or `Value #A` and so on if there are several.
 */
export function rows(title: string, description: string, exprs: string[], columns: Record<string, Column>) {
  const fields = Object.keys(columns);
  const panel = described(new table.PanelBuilder(), title, description)
    .span(24)
    .targets(exprs.map((expr, at) => query(expr, at).instant().format(prometheus.PromQueryFormat.Table)))
    .withTransformation({ id: "merge", options: {} })
    .withTransformation({ id: "filterFieldsByName", options: { include: { names: fields } } })
    .withTransformation({
      id: "organize",
      options: {
        excludeByName: {},
        indexByName: Object.fromEntries(fields.map((field, at) => [field, at])),
        renameByName: Object.fromEntries(Object.entries(columns).map(([field, [heading]]) => [field, heading])),
      },
    });
  for (const [heading, options = {}] of Object.values(columns)) {
    const properties = Object.entries(options).map(([id, value]) => ({ id, value }));
    if (properties.length > 0) panel.overrideByName(heading, properties);
  }
  return panel;
}
