import { useState } from "preact/hooks";
import { get } from "../../api/client";
import { type InstanceProps, isMysql } from "../../api/instance";
import { useResource } from "../../api/use-resource";
import { when } from "../../text";
import { Choice } from "../../ui/choice";
import { Empty, Loaded } from "../../ui/page";
import { Pager } from "../../ui/pager";
import { Table } from "../../ui/table";

const LOGS = ["Error log", "Slow queries"] as const;
const LEVELS = ["All", "Warning", "Error", "Fatal"] as const;
const PAGE_SIZE = 50;
const MONTH_MS = 30 * 86_400_000;

interface Query {
  instance: string;
  isSlow: boolean;
  /** PostgreSQL does not log how many a slow statement had. */
  hasRows: boolean;
  level: string;
  page: number;
}

async function load({ instance, isSlow, hasRows, level, page }: Query) {
  // The end is ahead, since this machine's clock may trail the host's.
  const [start_date, end_date] = [
    new Date(Date.now() - MONTH_MS).toISOString(),
    new Date(Date.now() + MONTH_MS).toISOString(),
  ];
  const query = { instance, start_date, end_date, offset: page, limit: PAGE_SIZE };
  if (isSlow) {
    const log = await get("/v3/{project}/instances/{instance}/slowlog", query);
    const entries = log.slow_log_list.map((entry) => ({
      time: entry.start_time,
      kind: entry.time,
      text: entry.query_sample,
      note: `${entry.users} on ${entry.database || "no database"}${hasRows ? `. Rows examined: ${entry.rows_examined}, sent: ${entry.rows_sent}` : ""}`,
    }));
    return { entries, total: log.total_record };
  }
  const log = await get("/v3/{project}/instances/{instance}/errorlog", { ...query, level });
  const entries = log.error_log_list.map(({ time, level, content }) => ({
    time,
    kind: level,
    text: content,
    note: "",
  }));
  return { entries, total: log.total_record };
}

export function Logs({ instance }: InstanceProps) {
  const [log, setLog] = useState<(typeof LOGS)[number]>("Error log");
  const [level, setLevel] = useState<(typeof LEVELS)[number]>("All");
  const isSlow = log === "Slow queries";
  return (
    <>
      <div class="toolbar">
        <Choice label="Log" options={LOGS} value={log} onChange={setLog} />
        {!isSlow && <Choice label="Level" options={LEVELS} value={level} onChange={setLevel} />}
      </div>
      <Entries
        key={log + level}
        instance={instance.id}
        isSlow={isSlow}
        hasRows={isMysql(instance)}
        level={level}
      />
    </>
  );
}

function Entries(query: Omit<Query, "page">) {
  const [page, setPage] = useState(1);
  const empty = query.isSlow ? (
    <Empty title="No slow queries">
      Those that take longer than the parameter <code>long_query_time</code>, or
      <code> log_min_duration_statement</code> in PostgreSQL, appear here.
    </Empty>
  ) : (
    <Empty title="No entries in the last 30 days" />
  );
  return (
    <Loaded
      from={useResource(
        () => load({ ...query, page }),
        [query, page],
        () => (page === 1 ? 10_000 : null),
      )}
    >
      {({ entries, total }) => (
        <div class="log">
          <Table
            rows={entries}
            id={(_, index) => String(index)}
            columns={{
              Time: ({ time }) => when(time),
              [query.isSlow ? "Took" : "Level"]: ({ kind }) => <span class={`tag ${kind}`}>{kind}</span>,
              [query.isSlow ? "Query" : "Message"]: ({ text, note }) => (
                <>
                  <pre>{text}</pre>
                  {note && <small class="muted">{note}</small>}
                </>
              ),
            }}
            empty={empty}
          />
          <Pager
            newer={page > 1 && (() => setPage(page - 1))}
            older={page * PAGE_SIZE < total && (() => setPage(page + 1))}
          />
        </div>
      )}
    </Loaded>
  );
}
