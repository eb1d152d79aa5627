/** A listener that throws, or is async and rejects, must end neither the work that it is told of nor the process. */
export function shielded<Event>(listener: ((event: Event) => void) | undefined): (event: Event) => void {
  const tell = async (event: Event): Promise<void> => listener?.(event);
  return (event) => {
    tell(event).catch((error: unknown) => process.emitWarning(error instanceof Error ? error : String(error)));
  };
}
