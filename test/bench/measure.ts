// One scenario, inside its bed. Exits 1 if a target is missed.
import { isMet, lineFor } from "./figures.ts";
import { scenarios } from "./scenarios.ts";

const figures = await (await scenarios[process.argv[2]].load()).measure();
for (const figure of figures) console.log(lineFor(figure));
process.exit(figures.every(isMet) ? 0 : 1);
