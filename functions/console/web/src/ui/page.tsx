// The frames that views are made of.

import type { ComponentChildren } from "preact";
import { useEffect, useRef } from "preact/hooks";
import { messageOf } from "../api/client";
import type { Resource } from "../api/use-resource";

interface Framed {
  title: string;
  about?: ComponentChildren;
  actions?: ComponentChildren;
  children?: ComponentChildren;
}

export function Page({ title, about, actions, children }: Framed) {
  const heading = useRef<HTMLHeadingElement>(null);
  useEffect(() => {
    document.title = `${title} · Wellhouse`;
  }, [title]);
  // No page was loaded, so nothing else tells a screen reader or the Tab key where the new view begins.
  useEffect(() => {
    if (!document.activeElement?.matches("main input")) heading.current?.focus();
  }, []);
  return (
    <>
      <header class="heading">
        <div>
          <h1 ref={heading} tabIndex={-1}>
            {title}
          </h1>
          {about && <div class="about">{about}</div>}
        </div>
        <div class="actions">{actions}</div>
      </header>
      {children}
    </>
  );
}

export function Card({ title, about, actions, children }: Framed) {
  return (
    <section class="card" aria-label={title}>
      <header class="heading">
        <div>
          <h2>{title}</h2>
          {about && <div class="about">{about}</div>}
        </div>
        <div class="actions">{actions}</div>
      </header>
      {children}
    </section>
  );
}

export function Empty({ title, actions, children }: Framed) {
  return (
    <div class="empty">
      <strong>{title}</strong>
      <p>{children}</p>
      {actions}
    </div>
  );
}

export function Notice({ tone, children }: { tone: "bad" | "warning"; children: ComponentChildren }) {
  return (
    <div class={`notice ${tone}`} role={tone === "bad" ? "alert" : "note"}>
      {children}
    </div>
  );
}

export function Facts({ of }: { of: Record<string, ComponentChildren> }) {
  return (
    <dl class="facts">
      {Object.entries(of).map(([name, value]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}

/** What was loaded last stays on show beneath an error. A form cannot be sent while part of it is `unloaded`. */
export function Loaded<T>({
  from,
  children,
}: {
  from: Resource<T>;
  children: (data: T) => ComponentChildren;
}) {
  const { data, error } = from;
  return (
    <>
      {error !== undefined && <Notice tone="bad">{messageOf(error)}</Notice>}
      {data !== undefined ? (
        children(data)
      ) : error ? (
        <div class="unloaded" hidden />
      ) : (
        <div class="unloaded loading" role="progressbar" aria-label="Loading" />
      )}
    </>
  );
}
