import fs from '#fs'

export const factsOf = (fixture) =>
  JSON.parse(fs.readFileSync(`test/fixtures/${fixture}/facts.json`, 'utf8'))

/** Opening a directory changes it, so a test works on a copy of a fixture's. */
export function copy(from, to) {
  fs.mkdirSync(to, { recursive: true })
  for (const name of fs.readdirSync(from)) {
    const [source, target] = [`${from}/${name}`, `${to}/${name}`]
    if (fs.statSync(source).isDirectory()) copy(source, target)
    else fs.writeFileSync(target, fs.readFileSync(source))
  }
  return to
}
