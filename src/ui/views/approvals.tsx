import type { VNode } from "preact";
import type { Approval, ApprovalList } from "../../server/schemas/runs.ts";
import type { Resource } from "../data/resource.ts";
import { runPath } from "../data/urls.ts";
import { Decision } from "../parts/decision.tsx";
import { Ago, Commit, type Fact, Facts, valueFacts } from "../parts/facts.tsx";
import { Card, Heading } from "../parts/frame.tsx";
import { starterOf } from "../parts/run-table.tsx";
import { Empty, ListLimits, Loaded } from "../parts/states.tsx";

export type Inbox = Resource<ApprovalList>;

export function InboxView({ inbox }: { readonly inbox: Inbox }): VNode {
  return (
    <>
      <Heading title="Approvals" />
      <Loaded from={inbox}>
        {(list) => (
          <>
            {list.approvals.length === 0 && (
              <div class="card">
                <Empty icon="inbox" title="Nothing waits for you">
                  A run that reaches an approval step appears here.
                </Empty>
              </div>
            )}
            {/* The oldest come first, so that a new one never moves a button from under the pointer. */}
            {list.approvals.toSorted(byWait).map((approval) => (
              <Item key={`${approval.run.uid} ${approval.node}`} {...approval} />
            ))}
            <ListLimits of={list} noun="approvals" />
          </>
        )}
      </Loaded>
    </>
  );
}

function byWait(one: Approval, other: Approval): number {
  return (one.since ?? "").localeCompare(other.since ?? "");
}

function Item({ run, node, since, message, parameters, inputs, mayApprove }: Approval): VNode {
  const facts: Fact[] = [
    ["Run", <a href={`#${runPath(run, undefined, { step: node })}`}>{run.name}</a>],
    ["Commit", run.revision && <Commit revision={run.revision} />],
    ["Started by", starterOf(run)],
    ["Message", message],
  ];
  const values = valueFacts(parameters);
  return (
    <Card
      title={`${run.template}: ${node}`}
      aside={
        <span class="faint">
          asked <Ago time={since} />
        </span>
      }
    >
      <div class="halves">
        <div>
          <Facts look="pairs" of={facts} />
          {values.length > 0 && <Facts look="pairs" of={values} />}
        </div>
        <Decision run={run} node={node} inputs={inputs} mayApprove={mayApprove} />
      </div>
    </Card>
  );
}
