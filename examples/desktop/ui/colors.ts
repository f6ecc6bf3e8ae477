/** A member's colour, which is the same on every device. */
export function colorOf(memberId: string, opacity = 1): string {
  const hue = [...memberId].reduce((sum, letter) => (sum * 31 + letter.charCodeAt(0)) % 360, 0)
  return `oklch(58% 0.13 ${hue} / ${opacity})`
}
