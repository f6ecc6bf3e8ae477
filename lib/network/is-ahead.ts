/**
 * Whether a time that was set at most `span` milliseconds ahead is still to come. One further off
 * shows that the clock was put back, and counts as past, so that no pause lasts for hours.
 */
export function isAhead(time: number, span: number): boolean {
  const left = time - Date.now()
  return left > 0 && left <= span
}
