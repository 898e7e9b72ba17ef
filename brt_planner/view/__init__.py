"""Pictures of scenes, trees and plans."""
