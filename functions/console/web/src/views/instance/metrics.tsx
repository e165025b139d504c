import { useState } from "preact/hooks";
import { get } from "../../api/client";
import { type InstanceProps, isMysql } from "../../api/instance";
import { useResource } from "../../api/use-resource";
import { duration, megabytes, milliseconds, number } from "../../text";
import { Choice } from "../../ui/choice";
import { Card, Empty, Loaded } from "../../ui/page";
import { Plot } from "../../ui/plot";
import { type Point, seriesOf } from "../../ui/series";

/** Seconds in all, and for each point. With 1, each sample is a point. */
const RANGES = {
  "1 hour": [3600, 1],
  "6 hours": [21_600, 300],
  "1 day": [86_400, 300],
  "7 days": [604_800, 3600],
} as const;
type Range = keyof typeof RANGES;

interface Metric {
  label: string;
  name: string;
  format: (value: number) => string;
}

const CPU = { label: "CPU", name: "rds001_cpu_util", format: (percent: number) => `${number(percent)}%` };
const MEMORY = {
  label: "Memory",
  name: "rds002_mem_util",
  format: (ratio: number) => `${number(ratio * 100)}%`,
};
const DISK = {
  label: "Disk used",
  name: "rds048_disk_used_size",
  format: (used: number) => megabytes(Math.round(used * 1024)),
};
const LAG = {
  label: "Replica lag",
  name: "rds046_replication_lag",
  format: (lag: number) => `${number(lag)} ms`,
};
const MYSQL = [
  { label: "Connections", name: "rds006_conn_count", format: number },
  { label: "Queries a second", name: "rds008_qps", format: number },
];
const POSTGRESQL = [
  { label: "Connections", name: "rds042_database_connections", format: number },
  { label: "Transactions a second", name: "rds009_tps", format: number },
];

export function Metrics({ instance }: InstanceProps) {
  const [range, setRange] = useState<Range>("1 hour");
  const metrics = [
    CPU,
    MEMORY,
    ...(isMysql(instance) ? MYSQL : POSTGRESQL),
    DISK,
    ...(instance.replica_of ? [LAG] : []),
  ];
  return (
    <>
      <div class="toolbar">
        <Choice label="Range" options={Object.keys(RANGES) as Range[]} value={range} onChange={setRange} />
      </div>
      <div class="tiles wide">
        {metrics.map((metric) => (
          <Chart key={metric.name} instance={instance} metric={metric} range={range} />
        ))}
      </div>
    </>
  );
}

function Chart({ instance, metric, range }: InstanceProps & { metric: Metric; range: Range }) {
  const load = async () => {
    const [seconds, period] = RANGES[range];
    const to = Date.now();
    const from = Math.min(to, Math.max(to - seconds * 1000, milliseconds(instance.created) - period * 1000));
    const subject = {
      namespace: "SYS.RDS",
      metric_name: metric.name,
      "dim.0": `rds_instance_id,${instance.id}`,
    };
    const { datapoints } = await get("/V1.0/{project}/metric-data", {
      ...subject,
      from,
      to,
      period,
      filter: "average",
    });
    const points = datapoints.map(({ timestamp, average }): Point => [timestamp / 1000, Number(average)]);
    return seriesOf(points, period, [from / 1000, to / 1000]);
  };
  const series = useResource(load, [instance.id, range], ({ values }) => (values.length > 2 ? 30_000 : 5000));
  const [latest, period] = [series.data?.latest, RANGES[range][1]];
  const heading = series.data?.values.length ? (
    latest === undefined ? (
      <span class="muted">No recent sample</span>
    ) : (
      <>
        <span class="muted">{period > 1 ? `Latest mean over ${duration(period)}` : "Latest"}</span>
        <strong>{metric.format(latest)}</strong>
      </>
    )
  ) : null;
  return (
    <Card title={metric.label} actions={heading}>
      <Loaded from={series}>
        {(loaded) =>
          loaded.values.length ? (
            <Plot label={metric.label} series={loaded} format={metric.format} />
          ) : (
            <Empty title="No samples">A server is sampled while it runs.</Empty>
          )
        }
      </Loaded>
    </Card>
  );
}
