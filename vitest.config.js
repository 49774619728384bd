import { availableParallelism } from "node:os";
import { defineConfig } from "vitest/config";
import { vitestEntryPoints } from "./infra/build-entry-points.js";

const plugins = [vitestEntryPoints];

/** End-to-end tests that take seconds and need no broker or browser, so that `npm test` can have them. */
const QUICK = [
  "test/e2e/{analyze,completion,editors,formats,import,offline,plan,traffic}.test.ts",
  "test/compatibility/{kinds,stream}.test.ts",
];
const UNIT = ["{libs,services}/**/*.test.ts", "test/{golden,support}/*.test.ts"];
const LONG = { testTimeout: 300_000, hookTimeout: 300_000 };

// Timeouts only end a hung test. No test asserts on time.
export default defineConfig({
  test: {
    // Most tests wait for other processes, so vitest need not keep a core for itself.
    maxWorkers: availableParallelism(),
    projects: [
      { plugins, test: { name: "unit", include: UNIT, testTimeout: 120_000, hookTimeout: 300_000 } },
      { plugins, test: { name: "quick", include: QUICK, ...LONG } },
      { plugins, test: { name: "properties", include: ["test/properties/**/*.test.ts"], ...LONG } },
      {
        // It has whatever no other project takes, so that no new test is left out.
        test: {
          name: "e2e",
          include: ["test/**/*.test.ts"],
          exclude: [...UNIT, ...QUICK, "test/{properties,mesh,nodes,conformance}/**"],
          globalSetup: "test/support/shared-kafka.ts",
          ...LONG,
        },
      },
      {
        plugins,
        test: {
          name: "mesh",
          include: ["test/mesh/**/*.test.ts"],
          fileParallelism: false,
          testTimeout: 600_000,
          hookTimeout: 600_000,
        },
      },
      ...["nodes", "conformance"].map((name) => ({
        plugins,
        test: {
          name,
          include: [`test/${name}/**/*.test.ts`],
          fileParallelism: false,
          testTimeout: 1_200_000,
          hookTimeout: 1_800_000,
        },
      })),
    ],
  },
});
