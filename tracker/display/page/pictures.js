// The pictures that the editor has been given. They stay in the browser.

import { ask } from "./draft.js";

const FIRST_WIDTH = 30; // metres, until it is scaled
const images = new Map();

export function imageOf(plan, onload) {
  if (plan && !images.has(plan.source)) images.set(plan.source, Object.assign(new Image(), { src: plan.source, onload }));
  return images.get(plan?.source);
}

async function asBase64(chosen) {
  const reader = new FileReader();
  await new Promise((done) => Object.assign(reader, { onloadend: done }).readAsDataURL(chosen));
  return reader.result.slice(reader.result.indexOf(",") + 1);
}

export async function planFrom(files) {
  const description = files.find((each) => /\.ya?ml$/i.test(each.name));
  const picture = files.find((each) => each !== description);
  if (!picture || files.length > 1 + Boolean(description)) throw new Error("choose one picture, or a ROS map's YAML and its image");
  if (description) {
    const { image, extent } = await ask("ros-map", { description: await asBase64(description), image: await asBase64(picture) });
    const png = new Blob([Uint8Array.from(atob(image), (letter) => letter.charCodeAt(0))], { type: "image/png" });
    return { plan: description.name, source: URL.createObjectURL(png), extent, isRos: true, isScaled: true };
  }
  const plan = { plan: picture.name, source: URL.createObjectURL(picture), isRos: false, isScaled: false };
  const image = imageOf(plan);
  await image.decode().catch(() => {
    throw new Error(`${picture.name} is no picture that a browser can show. A PGM needs its YAML too`);
  });
  return { ...plan, extent: [0, 0, FIRST_WIDTH, (FIRST_WIDTH * image.naturalHeight) / image.naturalWidth] };
}
