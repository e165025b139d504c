import type { ComponentChildren } from "preact";
import { useLocation } from "preact-iso";
import { at, BASE } from "./api/base";
import { get } from "./api/client";
import { signOut, switchProject } from "./api/login";
import { type Session, session } from "./api/session";
import { useOnce } from "./api/use-resource";
import { learnNames } from "./api/wording";
import { Activity, attempt } from "./ui/activity";
import { Icon, type IconName } from "./ui/icon";
import { ThemeChoice } from "./ui/theme";

type Link = readonly [path: string, label: string, icon: IconName];

const FOR_MEMBERS: Link[] = [
  ["/console", "Instances", "database"],
  ["/console/backups", "Backups", "history"],
  ["/console/recycle-bin", "Recycle bin", "bin"],
  ["/console/templates", "Templates", "sliders"],
  ["/console/volumes", "Volumes", "disk"],
  ["/console/snapshots", "Snapshots", "layers"],
  ["/console/events", "Events", "list"],
  ["/console/webhooks", "Webhooks", "bell"],
  ["/console/people", "People", "people"],
  ["/console/quotas", "Quotas", "gauge"],
];
const FOR_OPERATORS: Link[] = [
  ["/console/hosts", "Hosts", "server"],
  ["/console/failed-jobs", "Failed jobs", "alert"],
];
const FOR_ANYONE: Link[] = [["/console/api", "API", "code"]];

export function Shell({ children }: { children: ComponentChildren }) {
  const current = useLocation()
    .path.slice(BASE.length)
    .replace(/^\/console\/(new|instances\/.*)$/, "/console")
    .replace(/^(\/console\/templates)\/.*/, "$1");
  const who = session.value;
  const links = [...(who ? FOR_MEMBERS : []), ...(who?.isOperator ? FOR_OPERATORS : []), ...FOR_ANYONE];
  return (
    <div class="shell">
      <a class="skip" href="#content">
        Skip to content
      </a>
      <aside>
        <a class="brand" href={at("/console")}>
          <img src={at("/console/files/icon.svg")} alt="" />
          Wellhouse
        </a>
        {who && <ProjectChoice who={who} />}
        <nav aria-label="Main">
          {links.map(([path, label, icon]) => (
            <a key={path} href={at(path)} aria-current={path === current ? "page" : undefined}>
              <Icon name={icon} />
              {label}
            </a>
          ))}
        </nav>
        <Activity />
        <footer>
          <span class="muted">{who?.user.name}</span>
          <ThemeChoice />
          {who ? (
            <button
              type="button"
              class="quiet"
              aria-label="Sign out"
              title="Sign out"
              onClick={() => attempt(signOut)}
            >
              <Icon name="exit" />
            </button>
          ) : (
            <a href={at("/console")}>Sign in</a>
          )}
        </footer>
      </aside>
      <main id="content">{children}</main>
    </div>
  );
}

function ProjectChoice({ who }: { who: Session }) {
  const { route } = useLocation();
  const { data } = useOnce(async () => learnNames((await get("/identity/v3/auth/projects", {})).projects));
  const choose = async (id: string) => {
    await switchProject(id);
    route(at("/console"));
  };
  return (
    <select
      aria-label="Project"
      value={who.project.id}
      onChange={({ currentTarget: { value } }) => attempt(() => choose(value))}
    >
      {(data ?? [who.project]).map(({ id, name }) => (
        <option key={id} value={id}>
          {name}
        </option>
      ))}
    </select>
  );
}
