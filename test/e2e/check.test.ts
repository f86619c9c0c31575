import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { folderOf, millrace } from "../support/cli.ts";

const report = `apiVersion: argoproj.io/v1alpha1
kind: WorkflowTemplate
metadata: {name: report}
spec:
  hostNetwork: true
  templates:
    - name: main
      script:
        image: alpine
        source: |
          set -e
          echo {{inputs.parameters.100%}}
`;
const file = "a, b/report #1.yaml";
const check = (...args) => millrace(["check", ...args], { cwd: folderOf({ [file]: report }) });

describe.concurrent("millrace check", () => {
  test("shows each problem with its line, and fails on an error", async () => {
    const { status, stdout, stderr } = await check(".");
    expect(status).toBe(1);
    expect(stdout).toContain(`${file}:12:16 error unknown-variable\n  "{{inputs.parameters.100%}}" cannot be resolved`);
    expect(stdout).toContain("  5 |   hostNetwork: true\n    |                ^\n");
    expect(stderr).toBe("Checked 1 object: 1 error, 1 warning.\n");
  });

  test("passes with warnings, and reads standard input", async () => {
    const { status, json } = await millrace(["check", "-", "-o", "json", "--rule", "unknown-variable=off"], {
      input: report,
    });
    expect(status).toBe(0);
    expect(json()).toEqual({
      problems: [
        {
          severity: "warning",
          rule: "pod-security",
          file: "<stdin>",
          line: 5,
          column: 16,
          message: expect.any(String),
        },
      ],
    });
  });

  test("writes GitHub annotations, escaped and relative to where it runs", async () => {
    const cwd = folderOf({ [file]: report });
    const { stdout } = await millrace(["check", join(cwd, file), "-o", "github", "--policy", "baseline"], { cwd });
    expect(stdout.trimEnd().split("\n")).toEqual([
      expect.stringMatching(/^::error file=a%2C b\/report #1.yaml,line=5,col=16,title=pod-security::The pod/),
      expect.stringContaining("100%25}}"),
    ]);
  });

  test("writes SARIF", async () => {
    const { version, runs } = (await check(".", "-o", "sarif")).json();
    const [{ tool, results }] = runs;
    expect(version).toBe("2.1.0");
    expect(results.map(({ ruleIndex }) => tool.driver.rules[ruleIndex].id)).toEqual([
      "pod-security",
      "unknown-variable",
    ]);
    expect(results[1]).toMatchObject({
      level: "error",
      message: { text: expect.stringContaining("{{{{inputs.parameters.100%}}}}") },
      locations: [
        {
          physicalLocation: {
            artifactLocation: { uri: "a%2C%20b/report%20%231.yaml" },
            region: { startLine: 12, startColumn: 16 },
          },
        },
      ],
    });
  });

  test("takes a rule that does not exist for wrong usage", async () => {
    const { status, stderr } = await check(".", "--rule", "pod-securty=off");
    expect(status).toBe(2);
    expect(stderr).toContain('Did you mean "pod-security"?');
  });

  test("finds a duplicate once the namespace is given", async () => {
    const input = `${report}---\n${report.replace("{name: report}", "{name: report, namespace: etl}")}`;
    expect((await millrace(["check", "-", "-n", "etl"], { input })).stdout).toContain("error duplicate-object");
  });
});
