import { buildProductImage } from "../bed/product-image.ts";
import { twinlet } from "../support/twinlet.ts";
import { median, seconds, type Figure } from "./figures.ts";

export async function measure(): Promise<Figure[]> {
  const times: number[] = [];
  for (let round = 0; round < 21; round++) times.push(await seconds(showHelp));
  const image = await buildProductImage();
  image.remove();
  return [
    { name: "twinlet --help, median", value: median(times) * 1000, unit: "ms", atMost: 150 },
    { name: "our layers of the image, uncompressed", value: image.ownBytes / 1e6, unit: "MB", atMost: 10 },
  ];
}

async function showHelp(): Promise<void> {
  const { code, stderr } = await twinlet(["--help"]);
  if (code !== 0) throw new Error(`twinlet --help failed: ${stderr}`);
}
