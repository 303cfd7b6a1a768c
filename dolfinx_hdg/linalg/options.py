"""PETSc options that belong to one solver."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc

from dolfinx_hdg._messages import warn


class Options:
    """A user's options, which stand in PETSc's database only while their solver works.

    Nested solvers read their options late, so setting them once at the start would not do.
    """

    def __init__(self, prefix: str, options: Mapping[str, Any] | None) -> None:
        if not isinstance(options, Mapping | None):
            raise TypeError("`petsc_options` must be a dictionary, such as {'pc_type': 'lu'}.")
        if not prefix:
            raise ValueError("`petsc_options_prefix` must not be empty.")
        self.prefix = prefix
        self._given = {key.lstrip("-"): value for key, value in (options or {}).items()}
        self._unread = set(self._given)
        self._is_active = False

    def all(self) -> dict[str, Any]:
        """The given options, and those with this prefix from the command line."""
        database = PETSc.Options().getAll().items()
        ours = {k.removeprefix(self.prefix): v for k, v in database if k.startswith(self.prefix)}
        return ours | self._given

    @contextmanager
    def active(self) -> Iterator[None]:
        """Put the options into the database for the time of the block."""
        if self._is_active:
            yield
            return
        database, self._is_active = PETSc.Options(self.prefix), True
        hidden = {key: database.getString(key) for key in self._given if database.hasName(key)}
        for key, value in self._given.items():
            database[key] = value
        try:
            yield
        except PETSc.Error as error:
            if not self._given:
                raise
            raise ValueError(
                f"PETSc failed with petsc_options={self._given}. Check their values against the "
                f"PETSc manual, or leave them out.\n{error}"
            ) from error
        finally:
            self._is_active = False
            # Unlike the other methods, `used` ignores its object's prefix.
            self._unread = {key for key in self._unread if not database.used(self.prefix + key)}
            for key in self._given:
                del database[key]
            for key, value in hidden.items():
                database[key] = value

    def warn_of_unread(self) -> None:
        """Warn, once, of the options that PETSc has not asked for."""
        unread, self._unread = sorted(self._unread), set()
        if unread:
            warn(
                f"PETSc did not use the options {unread}. Check their spelling, and that they "
                "belong to the chosen solver."
            )
