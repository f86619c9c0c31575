import type { ComponentChildren, VNode } from "preact";
import { useEffect, useLayoutEffect, useMemo, useRef, useState } from "preact/hooks";
import { Icon, type IconName } from "../parts/icon.tsx";
import { Notice } from "../parts/states.tsx";
import type { Tone } from "../parts/status.tsx";
import type { Box, Layout, Point, Shape } from "./layout.ts";

export interface GraphNode extends Shape {
  readonly detail: ComponentChildren;
  readonly look: readonly [Tone, IconName];
  readonly href?: string;
  readonly isSelected?: boolean;
  readonly children: readonly GraphNode[];
}

type LayOut = (shapes: readonly Shape[]) => Layout;

const MARGIN = 56;
const MIN_ZOOM = 0.7;

export function Graph({ nodes }: { readonly nodes: readonly GraphNode[] }): VNode {
  const layOut = useLayOut();
  const frame = useRef<HTMLDivElement>(null);
  const [room, setRoom] = useState(0);
  useLayoutEffect(() => {
    const observer = new ResizeObserver(([entry]) => setRoom((entry?.contentRect.width ?? 0) - MARGIN));
    if (frame.current) observer.observe(frame.current);
    return () => observer.disconnect();
  }, []);
  // The layout ignores status, so a change of status moves nothing.
  const structure = JSON.stringify(nodes, ["id", "label", "after", "children"]);
  const layout = useMemo(() => (typeof layOut === "function" ? layOut(nodes) : undefined), [layOut, structure]);
  const zoom = Math.max(MIN_ZOOM, Math.min(1, room / (layout?.width || 1)));
  return (
    <div ref={frame} class="graph">
      {layOut === "failed" && <Notice tone="bad" title="The graph cannot be drawn. Reload the page." />}
      {layout && (
        <div style={{ width: `${layout.width}px`, height: `${layout.height}px`, zoom: String(zoom) }}>
          <svg width={layout.width} height={layout.height} aria-hidden="true">
            {layout.edges.map((points, index) => (
              <path key={index} d={curveThrough(points)} />
            ))}
          </svg>
          {flatten(nodes).map((node) => (
            <NodeBox key={node.id} node={node} box={layout.boxes.get(node.id)} />
          ))}
        </div>
      )}
    </div>
  );
}

/** dagre is most of the page's size, so it is loaded only when a graph is shown. */
function useLayOut(): LayOut | "failed" | undefined {
  const [layOut, setLayOut] = useState<LayOut | "failed" | undefined>(undefined);
  useEffect(() => {
    import("./layout.ts").then(
      (module) => setLayOut(() => module.layOut),
      () => setLayOut("failed"),
    );
  }, []);
  return layOut;
}

function NodeBox({ node, box }: { readonly node: GraphNode; readonly box: Box | undefined }): VNode | null {
  if (!box) return null;
  const [tone, icon] = node.look;
  const style = { left: `${box.x}px`, top: `${box.y}px`, width: `${box.width}px`, height: `${box.height}px` };
  return (
    <div class={`node ${tone}${node.children.length > 0 ? " group" : ""}`} style={style}>
      <a href={node.href} title={node.label} aria-current={node.isSelected || undefined}>
        <Icon name={icon} />
        <span>
          <b class="clipped">{node.label}</b>
          <small class="clipped">{node.detail}</small>
        </span>
      </a>
    </div>
  );
}

function flatten(nodes: readonly GraphNode[]): GraphNode[] {
  return nodes.flatMap((node) => [node, ...flatten(node.children)]);
}

/** Returns an SVG path that ends in an arrowhead. */
function curveThrough(points: readonly Point[]): string {
  const curves = points.map(({ x, y }, index) => {
    const from = points[index - 1];
    return from ? `C${(from.x + x) / 2} ${from.y} ${(from.x + x) / 2} ${y} ${x} ${y}` : `M${x} ${y}`;
  });
  return `${curves.join("")}m-5-3.5 5 3.5-5 3.5`;
}
