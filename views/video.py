"""A log folder as a .gif or an .mp4, with no display."""

import dataclasses
import importlib.util
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from swarmframe.base.arrays import Floats
from swarmframe.base.errors import InputError, missing_extra
from swarmframe.experiments.output import writing
from swarmframe.scene import Painter
from swarmframe.scene.painter import SIZE
from swarmframe.views.reel import Footage, Reel

Picture = NDArray[np.uint8]
_FRAME_RATES = {".gif": 12.5, ".mp4": 25.0}
_MOST_FRAMES = {".gif": 200, ".mp4": 1500}
_HOLDS = (900, 1500)  # ms for which a GIF rests on its first and its last frame


def check_video_path(path: str | Path, overwrite: bool) -> None:
    """Refuse at once what would otherwise fail after a long run."""
    path = Path(path)
    if path.suffix.lower() not in _FRAME_RATES:
        raise InputError(f"{path}: a video's name must end in .gif or .mp4")
    if path.suffix.lower() == ".mp4" and importlib.util.find_spec("imageio_ffmpeg") is None:
        raise missing_extra(f"{path}: a .gif needs nothing more, but an .mp4", "video")
    with writing(path):
        if path.is_dir():
            raise InputError(f"{path}: is a folder")
        if path.exists() and not overwrite:
            raise InputError(f"{path}: exists. Choose another --video, or pass --overwrite")
        parent = next(folder for folder in path.absolute().parents if folder.exists())
    if not parent.is_dir() or not os.access(parent, os.W_OK):
        raise InputError(f"{path}: cannot write: {parent} is not a folder that can be written to")


def write_video(
    log_folder: str | Path, path: str | Path, progress: Callable[[float, float], None] | None = None
) -> None:
    """Replace `path` once the video is whole. `progress` is called with the frames done and the frames in all."""
    path = Path(path)
    check_video_path(path, overwrite=True)
    footage, kind = Footage(log_folder), path.suffix.lower()
    rate = _FRAME_RATES[kind]
    reel = Reel(footage, frame_times(footage.duration, rate, min(_MOST_FRAMES[kind], footage.most_instants)))
    partial = path.with_name(f".{os.getpid()}-partial{kind}")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            (_write_gif if kind == ".gif" else _write_mp4)(_pictures(reel, rate, progress), partial.absolute(), rate)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def frame_times(duration: float, rate: float, most: int) -> Floats:
    """Real time, if that takes at most `most` frames. Otherwise the opening, where the team agrees, is in real time,
    and the rest runs at the one speed that fits."""
    frames = int(np.ceil(duration * rate - 1e-6)) + 1
    if frames <= most:
        return np.linspace(0, duration, frames)
    opening = np.arange(most // 4) / rate
    return np.concatenate([opening, np.linspace(len(opening) / rate, duration, most - len(opening))])


def _pictures(reel: Reel, rate: float, progress: Callable[[float, float], None] | None) -> Iterator[Picture]:
    painter, speeds = Painter(), rate * np.diff(reel.times, prepend=0)
    for frame, speed in enumerate(speeds):
        snapshot = reel.snapshot(frame)
        if speed > 1.05:
            snapshot = dataclasses.replace(snapshot, remark=f"{snapshot.remark}, played at {speed:.1f}x".lstrip(", "))
        yield painter.paint(snapshot)
        if progress is not None:
            progress(frame + 1, len(reel))


def _write_gif(pictures: Iterable[Picture], path: Path, rate: float) -> None:
    frames = [Image.fromarray(picture).quantize(128, Image.Quantize.FASTOCTREE) for picture in pictures]
    durations = [round(1000 / rate)] * len(frames)
    durations[0], durations[-1] = _HOLDS
    frames[0].save(path, save_all=True, append_images=frames[1:], duration=durations, loop=0)


def _write_mp4(pictures: Iterable[Picture], path: Path, rate: float) -> None:
    import imageio_ffmpeg

    options = ["-crf", "20", "-preset", "veryfast", "-movflags", "+faststart"]
    encoder = imageio_ffmpeg.write_frames(str(path), SIZE, fps=rate, quality=None, output_params=options)
    encoder.send(None)
    try:
        for picture in pictures:
            encoder.send(picture)
    finally:
        encoder.close()
