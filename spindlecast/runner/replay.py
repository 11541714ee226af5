"""A replay: from a recording to the outputs."""

import threading
from contextlib import closing
from pathlib import Path

from spindlecast.config.assembly import assemble, load_hypnogram, plan_input
from spindlecast.config.earlier_run import repeated_orders
from spindlecast.config.options import Options
from spindlecast.engine.pipeline import scorer_of, worked_ahead
from spindlecast.replay.bids import passed_over_events
from spindlecast.replay.formats import open_recording
from spindlecast.replay.recording import split
from spindlecast.runner.outputs import Ending, open_outputs
from spindlecast.stream.feed import Feed, limited, paced
from spindlecast.stream.run import Run


def run_replay(path: Path, options: Options) -> Ending:
    if options.monitor and not options.speed:  # or there would be nothing to watch
        options = options.model_copy(update={"speed": 1.0})
    with open_outputs(options, "embedded" if options.monitor else "none") as outputs:
        options, terminal = outputs.options, outputs.terminal
        recording = open_recording(path, options.sfreq, options.stream, terminal.say)
        info, sfreq = recording.info, recording.info["sfreq"]
        hypnogram = load_hypnogram(options, terminal.say, recording.extent)
        if hypnogram is None:
            for note in passed_over_events(path):
                terminal.say(note)
        plan = plan_input(info, options, recording.from_mne, terminal.say)
        blocks = recording.blocks(plan.info, plan.scaled, options.unit, terminal.say)
        if options.block or options.speed or outputs.broker:
            blocks = split(blocks, options.block_size(sfreq))
        controls, rehearsal = repeated_orders(path, options)
        if rehearsal:
            terminal.say("The run was armed. Its decisions are repeated, and without --arm none is sent.")
        pipeline = assemble(plan, options, hypnogram, recording.duration, terminal.say, terminal.progress, controls)

        stop = threading.Event()
        blocks = limited(blocks, round(options.duration * sfreq) if options.duration else None)
        if options.speed or outputs.broker:  # a loop that waits for numba would take the broker for gone
            pipeline.compile()
        if options.speed:
            scorer_of(pipeline).load()
            blocks = paced(blocks, sfreq, options.speed, stop)
        else:
            blocks = worked_ahead(pipeline, blocks)
        source = {"kind": "file", "name": str(path.resolve()), "sfreq": sfreq, "channels": plan.info["ch_names"]}
        source["start"] = recording.start and recording.start.isoformat()
        run = Run(
            outputs.run_id, options.for_outputs, pipeline, source, terminal.said, outputs.broker, rehearsal=rehearsal
        )
        with closing(Feed(blocks, stop, live=False)) as feed:
            return outputs.carry(run, feed, min(recording.duration, options.duration or recording.duration))
