import type { Command } from "commander";

export function declareUpgrade(program: Command): void {
  void program;
}
