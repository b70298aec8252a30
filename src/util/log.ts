import { pino, type Logger } from "pino";

export type Log = Logger;

/** JSON lines on standard error, or readable ones when that is a terminal. */
export function createLog(level: "debug" | "info" = "info"): Log {
  const write = (line: string): void => void process.stderr.write(process.stderr.isTTY ? readable(line) : line);
  return pino(
    {
      level,
      base: null,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
    },
    { write },
  );
}

function readable(line: string): string {
  const { time, level, msg, ...fields } = JSON.parse(line) as { time: string; level: string; msg: string };
  const details = Object.entries(fields).map(([key, value]) => ` ${key}=${JSON.stringify(value)}`);
  // Messages quote other clusters, whose text must not drive the terminal.
  const message = msg.replace(/\p{Cc}/gu, " ");
  return `${time.slice(11, 19)} ${level.toUpperCase().padEnd(5)} ${message}${details.join("")}\n`;
}
